"""Effects as the lines of a journal's table or forest plot."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.imputed import mean_counts
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.inference.equality import equal_effects, tested_axes
from pdtransport.inference.estimates import Estimates
from pdtransport.notes import About, Gravity
from pdtransport.report import numbers, prose
from pdtransport.report.numbers import Style
from pdtransport.report.prose import capital
from pdtransport.report.render.document import INDENT
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout

OVERALL = "Overall"
MARK = "\u2020"  # a dagger, on an estimate that an alarm concerns
FOOTNOTE = f"{MARK} The data cannot support this estimate."


class EffectMeasure(NamedTuple):
    """What the lines' estimates are."""

    words: str  # such as "risk difference"
    scale: str
    percent: bool  # they print times 100
    null: float | None  # the value of no effect; a single arm has none
    level: float  # of their intervals

    @property
    def name(self) -> str:
        """The words, with the unit of a percentage."""
        if not self.percent:
            return self.words
        return f"{self.words}, {'%' if self.null is None else 'percentage points'}"

    @property
    def heading(self) -> str:
        return f"{capital(self.name)} ({100 * self.level:g}% CI)"


class Side(NamedTuple):
    """One of a line's arms."""

    name: str
    size: str  # what the trial saw, such as "12/140"
    mean: str
    span: str = ""  # its interval
    counted: str = ""  # what ``size`` has, such as "events/n"


@dataclass(frozen=True)
class Line:
    """One effect, as a row of a journal's table or of a forest plot."""

    group: str  # the heading under which it stands, if any
    label: str
    pair: str  # its arms, such as "Drug vs Placebo"
    sides: tuple[Side, ...]
    measure: EffectMeasure
    numbers: tuple[float, float, float]  # the estimate and its interval
    text: str  # the estimate and its interval as they print
    p: str
    equal: str = ""  # the p-value for equal effects in its group
    strong: bool = False  # it is the overall result, or the reported one
    series: str = ""  # its estimator, where a plot has several for each label
    is_overall: bool = False  # it has no block or pair to be named after
    within: str = ""  # the time and the pair of arms that its group is for, if they vary
    unsupported: bool = False  # an alarm concerns it, so it is shown with a mark

    @property
    def mark(self) -> str:
        """What follows its label: a dagger if an alarm concerns it."""
        return MARK if self.unsupported else ""


def measure_of(analysis: Analysis, estimates: Estimates) -> EffectMeasure:
    """What the effects are: the contrast on its scale, or a single arm's mean."""
    scale, single = SCALES[estimates.contrasts.scale], len(estimates.contrasts.layout.arms) == 1
    words = analysis.kind.noun if single else analysis.kind.contrast(scale.name)
    percent = analysis.kind.is_risk and (single or not scale.working)
    name, null = ("difference", None) if single else (scale.name, scale.null)
    return EffectMeasure(words, name, percent, null, analysis.request.level)


def styles(analysis: Analysis, estimates: Estimates, digits: int = 2) -> tuple[Style, Style]:
    """How the means and how the contrasts print. An amount shows ``digits`` of its error."""
    errors, is_contrast = estimates.columns["std_error"], estimates.contrasts.is_contrast
    working, is_risk = SCALES[estimates.contrasts.scale].working, analysis.kind.is_risk

    def typical(rows: slice | Array) -> float:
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


def size_header(analysis: Analysis) -> str:
    """What an arm's size shows: its people, and any events and person-time."""
    _, part = next(iter(analysis.parts("trial")))
    rows = part.study.rows.arms[0]
    if part.kind.person_time(rows) is not None:
        return "events / person-time (n)"
    return "n" if part.kind.events(rows) is None else "events/n"


def _arm_counts(analysis: Analysis, arm: int, group: int | None) -> Array:
    """An arm's people in a subgroup, their person-time or NaN, and any events in each block."""
    study = analysis.study
    rows = study.select(study.rows.arms[arm], group)
    events = analysis.kind.events(rows)
    time = analysis.kind.person_time(rows)
    totals = [study.people(rows), np.nan if time is None else time]
    return np.append(totals, () if events is None else events)


def sizes(analysis: Analysis) -> list[list[str]]:
    """For each block, each arm's size as ``size_header`` says, averaged over imputations."""
    by_block = []
    for _, part in analysis.parts("trial"):
        study = part.study
        for group in study.groups:
            by_arm = []
            for arm in range(len(study.arms)):
                n, time, *events = mean_counts(part, partial(_arm_counts, arm=arm, group=group))
                among = f"{n:,.0f}"
                if not np.isnan(time):
                    among = f"{numbers.rounded(time, time)} ({among})"
                by_arm.append([f"{x:,.0f}/{among}" for x in events] or [among])
            by_block += [list(block) for block in zip(*by_arm, strict=True)]
    return by_block


def alarms(analysis: Analysis) -> list[About]:
    """Whom each alarm concerns. Poor overlap does not bear on an unadjusted estimate."""
    if not analysis.request.reported.adjusts:
        return []
    return [
        finding.about for finding in analysis.notes.findings if finding.gravity == Gravity.ALARM
    ]


def is_unsupported(analysis: Analysis, layout: Layout, block: int, arms: Iterable[int]) -> bool:
    """Whether an alarm concerns an estimate of these arms in one block of a layout.

    An alarm at one horizon holds at the later ones too. In an indirect comparison the arms are not
    the study's own, and an alarm about any of the study's arms counts.
    """
    concerned = alarms(analysis)
    if not concerned:
        return False
    levels = {a.role: level for a, level in zip(layout.axes, layout.labels[block], strict=True)}
    labels = [layout.arms[arm] for arm in arms if arm >= 0]
    return any(
        (about.arm is None or about.arm in labels or layout.arms != analysis.study.arms)
        and about.trial in (None, levels.get("trial", about.trial))
        and about.subgroup in (None, levels.get("subgroup", about.subgroup))
        and (about.horizon is None or levels.get("time", np.inf) >= about.horizon)
        for about in concerned
    )


def row_is_unsupported(analysis: Analysis, estimates: Estimates, row: int) -> bool:
    """Whether an alarm concerns a row of a table of estimates."""
    block, *arms = (values[row] for values in estimates.contrasts.rows)
    return is_unsupported(analysis, estimates.contrasts.layout, block, arms)


def arm_mark(analysis: Analysis, subgroup: int, arms: Iterable[int]) -> str:
    """A dagger if an alarm concerns these arms, at any time, in one block of the target."""
    layout = Layout(analysis.study.axes, analysis.study.arms)
    return MARK if is_unsupported(analysis, layout, subgroup, arms) else ""


def other_is_unsupported(comparison: Comparison) -> bool:
    """Whether the other side of an indirect comparison is a result with an alarm of its own."""
    theirs = comparison.their_analysis
    return theirs is not None and bool(alarms(theirs))


def footnote(lines: Iterable[Line]) -> str:
    """What to put under a table or a plot of these lines; nothing unless one is marked."""
    return FOOTNOTE if any(line.unsupported for line in lines) else ""


def with_footnote(note: str, is_marked: object) -> str:
    """A table's note, followed by what the dagger means if the table has one."""
    return f"{note} {FOOTNOTE}".strip() if is_marked else note


def plain_lines(
    analysis: Analysis, estimates: Estimates, digits_of: Estimates | None = None
) -> Iterator[Line]:
    """A line for each effect, labelled with its block, and without its arms' sizes and means.

    They print with the digits that suit ``digits_of``, which is by default the same estimates.
    """
    columns, layout = estimates.columns, estimates.contrasts.layout
    style = styles(analysis, digits_of or estimates)[len(layout.arms) > 1]
    measure = measure_of(analysis, estimates)
    for row in estimates.contrasts.effects:
        levels = layout.labels[estimates.contrasts.rows.block[row]]
        estimate, low, high = (float(columns[name][row]) for name in numbers.WITH_LIMITS)
        yield Line(
            group="",
            label=prose.block_name(analysis, layout.axes, levels),
            pair=pair_name(analysis, estimates, row),
            sides=(),
            measure=measure,
            numbers=(estimate, low, high),
            text=style.with_span(estimate, low, high),
            p=numbers.p_value(columns["p_value"][row]) if len(layout.arms) > 1 else "",
            unsupported=row_is_unsupported(analysis, estimates, row),
        )


def reported_lines(result: Analysis | Comparison) -> list[Line]:
    """The ``plain_lines`` of what a result or an indirect comparison reports."""
    if isinstance(result, Analysis):
        return list(plain_lines(result, result.estimates))
    return [
        replace(line, unsupported=line.unsupported or other_is_unsupported(result))
        for line in plain_lines(result.ours, result.estimates)
    ]


def _with_sides(analysis: Analysis, digits_of: Estimates) -> Iterator[tuple[tuple[Any, ...], Line]]:
    """Each effect's block labels, and its line with the sizes and means of its arms."""
    estimates = analysis.estimates
    contrasts, columns, counts = estimates.contrasts, estimates.columns, sizes(analysis)
    counted = size_header(analysis)
    place = contrasts.row_numbers()
    mean_style = styles(analysis, digits_of)[0]
    for row, line in zip(
        contrasts.effects, plain_lines(analysis, estimates, digits_of), strict=True
    ):
        block, *arms = (values[row] for values in contrasts.rows)
        sides = []
        for arm in (arm for arm in arms if arm >= 0):
            mean, text, span = place.get((block, arm, -1)), "", ""
            if mean is not None and mean != row:
                text = mean_style(columns["estimate"][mean])
                span = mean_style.span(columns["conf_low"][mean], columns["conf_high"][mean])
            name = prose.arm_header(analysis, contrasts.layout.arms[arm])
            sides.append(Side(name, counts[block][arm], text, span, counted))
        yield contrasts.layout.labels[block], replace(line, sides=tuple(sides))


def effect_lines(analysis: Analysis, overall: bool = True) -> list[Line]:
    """A result's effects with their arms. Trials or subgroups stand under a heading with a test.

    Subgroups are followed by the result for everyone, if ``overall``.
    """
    estimates = analysis.estimates
    layout = estimates.contrasts.layout
    entries = list(_with_sides(analysis, estimates))
    several = len(layout.arms) > 2
    axis = analysis.trial_axis or layout.axis("subgroup")
    if axis is None:
        labelled = []
        for _, line in entries:
            label = prose.commas(line.label, line.pair if several else "")
            labelled.append(replace(line, label=label or OVERALL, is_overall=not label))
        return labelled
    inner_axes = layout.axes[1:]
    tests = list(equal_effects(estimates, axis)) if axis in tested_axes(layout) else []
    groups: dict[tuple[Any, ...], list[Line]] = {}
    for (level, *inner_levels), line in entries:
        label = prose.level_name(analysis, axis, level)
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
        inner = prose.block_name(analysis, inner_axes, inner_levels)
        within = prose.commas(inner, pair if several else "")
        heading = prose.commas(prose.variable(analysis, axis.name), within)
        equal = numbers.p_value(tests[i].p_value) if tests else ""
        headed += [replace(line, group=heading, within=within, equal=equal) for line in lines]
    return headed


def estimator_lines(analysis: Analysis, results: dict[str, Estimates]) -> list[Line]:
    """Each effect by each estimator of ``results``, under a heading if there are several."""
    request = analysis.request
    digits_of = results.get(request.label) or next(iter(results.values()))
    several = len(digits_of.contrasts.effects) > 1
    by_estimator = [plain_lines(analysis, estimates, digits_of) for estimates in results.values()]
    return [
        replace(
            line,
            group=prose.commas(line.label, line.pair) if several else "",
            label=prose.estimator_title(request, label),
            strong=label == request.label,
            unsupported=line.unsupported and label != request.design.setting.baseline_name,
        )
        for of_effect in zip(*by_estimator, strict=True)
        for label, line in zip(results, of_effect, strict=True)
    ]


def side_headers(sides: Sequence[Side], place: int) -> tuple[str, str]:
    """For a column of the lines' first or second arms: whose they are, and what is counted."""
    names = {side.name for side in sides}
    name = names.pop() if len(names) == 1 else ("Treatment", "Reference")[place]
    counted = dict.fromkeys(side.counted for side in sides if side.counted)
    return name, " or ".join(counted)


def grouped(lines: Sequence[Line]) -> Iterator[tuple[Line | None, str, str]]:
    """The rows to show: a heading and its p-value, or a line and its label with any mark."""
    previous = ""
    for line in lines:
        if line.group and line.group != previous:
            yield None, line.group, line.equal
        previous = line.group
        yield line, (INDENT if line.group else "") + line.label + line.mark, ""
