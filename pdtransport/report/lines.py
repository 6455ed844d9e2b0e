"""Effects as the lines of a journal's table or forest plot."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.imputed import mean_counts
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.inference.equality import equal_effects, tested_axes
from pdtransport.inference.estimates import Estimates
from pdtransport.report import numbers, prose
from pdtransport.report.numbers import Style
from pdtransport.report.render.document import INDENT
from pdtransport.request.scales import SCALES

OVERALL = "Overall"


class EffectMeasure(NamedTuple):
    """What the lines' estimates are."""

    words: str
    scale: str
    percent: bool
    null: float | None
    level: float

    @property
    def name(self) -> str:
        return self.words + (
            (", %" if self.null is None else ", percentage points") if self.percent else ""
        )

    @property
    def heading(self) -> str:
        return f"{prose.capital(self.name)} ({100 * self.level:g}% CI)"


class Side(NamedTuple):
    """One of a line's arms."""

    name: str
    size: str  # "events/n" or "n", as the trial saw them
    mean: str
    span: str = ""  # its interval
    has_events: bool = False  # ``size`` counts events as well as people


@dataclass(frozen=True)
class Line:
    """One effect, as a row of a journal's table or of a forest plot."""

    group: str  # the heading under which it stands, if any
    label: str
    pair: str
    sides: tuple[Side, ...]
    measure: EffectMeasure
    numbers: tuple[float, float, float]  # the estimate and its interval
    text: str
    p: str
    equal: str = ""  # the p-value for equal effects in its group
    strong: bool = False  # it is the overall result, or the reported one
    series: str = ""  # its estimator, where a plot has several for each label
    is_overall: bool = False  # it has no block or pair to be named after
    within: str = ""  # the time and the pair of arms that its group is for, if they vary


def measure_of(analysis: Analysis, estimates: Estimates) -> EffectMeasure:
    """What the effects are: the contrast on its scale, or a single arm's mean."""
    scale, single = SCALES[estimates.contrasts.scale], len(estimates.contrasts.layout.arms) == 1
    words = analysis.kind.noun if single else analysis.kind.contrast(scale.name)
    percent = analysis.kind.is_risk and (single or not scale.working)
    name, null = ("difference", None) if single else (scale.name, scale.null)
    return EffectMeasure(words, name, percent, null, analysis.request.level)


def styles(analysis: Analysis, estimates: Estimates, digits: int = 2) -> tuple[Style, Style]:
    """For the means, and for the contrasts. An amount shows ``digits`` of its standard error."""
    errors, is_contrast = estimates.columns["std_error"], estimates.contrasts.is_contrast
    working, is_risk = SCALES[estimates.contrasts.scale].working, analysis.kind.is_risk

    def typical(rows: Any) -> float:
        known = errors[rows][~np.isnan(errors[rows])]
        return float(np.median(known)) if len(known) else 1.0

    if not working:
        error = typical(slice(None))
        if not is_risk:
            return Style(error, digits), Style(error, digits)
        return numbers.percent_style(error, "%"), numbers.percent_style(error, "")
    mean_error = typical(~is_contrast)
    smallest = np.nanmin(estimates.columns["estimate"][is_contrast], initial=1)
    means = numbers.percent_style(mean_error, "%") if is_risk else Style(mean_error, digits)
    return means, numbers.ratio_style(min(typical(is_contrast), smallest / 10))


def pair_name(analysis: Analysis, estimates: Estimates, row: int) -> str:
    """A row's arms: "1 vs 0" for a contrast, and the one arm for a mean."""
    contrasts = estimates.contrasts
    arms = (contrasts.rows.arm[row], contrasts.rows.reference[row])
    return " vs ".join(prose.arm(analysis, contrasts.layout.arms[a]) for a in arms if a >= 0)


def counts_events(analysis: Analysis) -> bool:
    """Whether an arm's size is shown as events over people."""
    _, part = next(iter(analysis.parts("trial")))
    return part.kind.events(part.study.rows.arms[0]) is not None


def _arm_counts(analysis: Analysis, arm: int, group: int | None) -> Array:
    """An arm's people in a subgroup, followed by their events in each block if any are counted."""
    study = analysis.study
    rows = study.select(study.rows.arms[arm], group)
    events = analysis.kind.events(rows)
    return np.append(study.people(rows), () if events is None else events)


def sizes(analysis: Analysis) -> list[list[str]]:
    """For each block of the result, each arm's "events/n" or "n", averaged over imputations."""
    by_block = []
    for _, part in analysis.parts("trial"):
        study = part.study
        for group in study.groups:
            by_arm = []
            for arm in range(len(study.arms)):
                n, *events = mean_counts(part, partial(_arm_counts, arm=arm, group=group))
                by_arm.append([f"{x:,.0f}/{n:,.0f}" for x in events] or [f"{n:,.0f}"])
            by_block += [list(block) for block in zip(*by_arm, strict=True)]
    return by_block


def plain_lines(
    analysis: Analysis, estimates: Estimates, style: Estimates | None = None
) -> Iterator[Line]:
    """One for each contrast, labelled with its block, and without its arms."""
    columns, layout = estimates.columns, estimates.contrasts.layout
    formatted = styles(analysis, style or estimates)[len(layout.arms) > 1]
    for row in estimates.contrasts.effects:
        label = prose.block_name(
            analysis, layout.axes, layout.labels[estimates.contrasts.rows.block[row]]
        )
        values: Any = tuple(
            float(columns[name][row]) for name in ("estimate", "conf_low", "conf_high")
        )
        p = numbers.p_value(columns["p_value"][row]) if len(layout.arms) > 1 else ""
        pair, measure = pair_name(analysis, estimates, row), measure_of(analysis, estimates)
        yield Line("", label, pair, (), measure, values, formatted.with_span(*values), p)


def _with_sides(analysis: Analysis, style: Estimates) -> Iterator[tuple[tuple[Any, ...], Line]]:
    """Each effect's block labels, and its line with the sizes and means of its arms."""
    estimates = analysis.estimates
    contrasts, columns, counts = estimates.contrasts, estimates.columns, sizes(analysis)
    has_events = counts_events(analysis)
    place = contrasts.row_numbers()
    mean_style = styles(analysis, style)[0]
    for row, line in zip(contrasts.effects, plain_lines(analysis, estimates, style), strict=True):
        block, *arms = (values[row] for values in contrasts.rows)
        sides = []
        for arm in (arm for arm in arms if arm >= 0):
            mean, text, span = place.get((block, arm, -1)), "", ""
            if mean is not None and mean != row:
                text = mean_style(columns["estimate"][mean])
                span = mean_style.span(columns["conf_low"][mean], columns["conf_high"][mean])
            name = prose.arm_header(analysis, contrasts.layout.arms[arm])
            sides.append(Side(name, counts[block][arm], text, span, has_events))
        yield contrasts.layout.labels[block], replace(line, sides=tuple(sides))


def effect_lines(analysis: Analysis, overall: bool = True) -> list[Line]:
    """The trials or subgroups under a heading, with their test and then their overall result."""
    estimates = analysis.estimates
    layout = estimates.contrasts.layout
    entries, several = list(_with_sides(analysis, estimates)), len(layout.arms) > 2
    axis = analysis.trial_axis or layout.axis("subgroup")
    if axis is None:
        labelled = []
        for _, line in entries:
            label = ", ".join(filter(None, [line.label, line.pair if several else ""]))
            labelled.append(replace(line, label=label or OVERALL, is_overall=not label))
        return labelled
    inner_axes = layout.axes[1:]
    tests = list(equal_effects(estimates, axis)) if axis in tested_axes(layout) else []
    groups: dict[tuple[Any, ...], list[Line]] = {}
    for (level, *inner_levels), line in entries:
        label = prose.block_name(analysis, [axis], [level])
        pooled = axis.role == "trial" and level == axis.levels[-1]
        groups.setdefault((*inner_levels, line.pair), []).append(
            replace(line, label=label, strong=pooled)
        )
    if overall and axis.role == "subgroup":
        with contextlib.suppress(TransportError):  # the subgroups stand without it
            for block, line in _with_sides(analysis.overall(), estimates):
                groups[*block, line.pair].append(
                    replace(line, label=OVERALL, strong=True, is_overall=True)
                )
    headed = []
    for i, ((*inner_levels, pair), lines) in enumerate(groups.items()):
        within = ", ".join(
            filter(
                None,
                [prose.block_name(analysis, inner_axes, inner_levels), (pair if several else "")],
            )
        )
        heading = ", ".join(filter(None, [analysis.names.column(axis.name), within]))
        equal = numbers.p_value(tests[i].p_value) if tests else ""
        headed += [replace(line, group=heading, within=within, equal=equal) for line in lines]
    return headed


def estimator_lines(analysis: Analysis, results: dict[str, Estimates]) -> list[Line]:
    """For one block: each contrast by each estimator."""
    reported, by_estimator = results.get(analysis.request.label), []
    style = reported or next(iter(results.values()))
    by_label = {
        label: list(plain_lines(analysis, estimates, style)) for label, estimates in results.items()
    }
    for lines in zip(*by_label.values(), strict=True):
        for label, line in zip(by_label, lines, strict=True):
            several = len(style.contrasts.effects) > 1
            group = ", ".join(filter(None, [line.label, line.pair])) if several else ""
            words = prose.estimator_title(analysis.request, label)
            by_estimator.append(
                replace(line, group=group, label=words, strong=label == analysis.request.label)
            )
    return by_estimator


def side_headers(sides: Sequence[Side], place: int) -> tuple[str, str]:
    """For a column of the lines' first or second arms: whose they are, and what is counted."""
    name = (
        sides[0].name
        if len({side.name for side in sides}) == 1
        else ("Treatment", "Reference")[place]
    )
    return name, "events/n" if any(side.has_events for side in sides) else "n"


def grouped(lines: Sequence[Line]) -> Iterator[tuple[Line | None, str, str]]:
    """The rows to show: a heading and its p-value, or a line and its label."""
    previous = ""
    for line in lines:
        if line.group and line.group != previous:
            yield None, line.group, line.equal
        previous = line.group
        yield line, (INDENT if line.group else "") + line.label, ""
