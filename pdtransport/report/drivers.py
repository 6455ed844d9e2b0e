"""The result without each covariate, as a frame and as a table for a paper."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.drivers import ALL, Driver, drivers
from pdtransport.errors import TransportError
from pdtransport.report import frames, lines, numbers, prose
from pdtransport.report.prose import capital
from pdtransport.report.render.document import INDENT, Table
from pdtransport.study.axes import Layout

# The frame's columns on a change, each with its name among the columns of ``Driver.changes``.
_OF_CHANGE = {
    "change": "estimate",
    "std_error": "std_error",
    "conf_low": "conf_low",
    "conf_high": "conf_high",
}


def drivers_frame(analysis: Analysis) -> pd.DataFrame:
    """The frame of ``drivers``: for each effect, a row for each covariate and then for all."""
    return frames.by_trial(analysis, _of_one_source)


def _of_one_source(analysis: Analysis) -> pd.DataFrame:
    """The frame for one trial or the pooled block."""
    study = analysis.study
    has_outcome = analysis.request.estimator is not None
    if has_outcome and not len(analysis.estimates.values):
        raise TransportError(
            "A single arm has no hazard ratio to explain. Estimate its survival at some times."
        )
    records = drivers(analysis)
    names = [record.covariate or ALL for record in records]
    ess = np.array([record.ess for record in records]).T  # (subgroups, records)
    if not has_outcome:
        levels = [label for label in Layout(study.axes, study.arms).labels for _ in names]
        return frames.frame(study.axes, levels, {"covariate": names * len(ess), "ess": ess.ravel()})
    contrasts = analysis.estimates.contrasts
    effects = contrasts.effects
    rows = np.repeat(effects, len(records))
    subgroups = contrasts.rows.block[effects] * len(ess) // contrasts.layout.blocks
    figures = np.stack([_figures(record, len(effects)) for record in records], axis=-1)
    columns = {
        "covariate": names * len(effects),
        **frames.effect_columns(contrasts, rows),
        **dict(zip(("estimate", *_OF_CHANGE), figures.reshape(-1, len(rows)), strict=True)),
        "ess": ess[subgroups].ravel(),
    }
    return frames.for_rows(contrasts, rows, columns)


def _figures(driver: Driver, effects: int) -> np.ndarray:
    """The estimate, and its change with standard error and limits: (5, effects)."""
    if driver.estimates is None or driver.changes is None:
        return np.full((1 + len(_OF_CHANGE), effects), np.nan)
    return np.array([driver.estimates, *map(driver.changes.columns.get, _OF_CHANGE.values())])


class DriverLine(NamedTuple):
    """A row of the table or the plot. Without an outcome it has no estimate and no change."""

    label: str
    ess: float = np.nan
    estimate: str = ""
    change: str = ""  # with its interval
    numbers: tuple[float, float, float] = (np.nan, np.nan, np.nan)  # the change and its limits
    is_heading: bool = False  # it names the effect of the lines below it
    is_reported: bool = False


def driver_lines(analysis: Analysis) -> list[DriverLine]:
    """For each effect: a heading if there are several, the reported result, and its drivers."""
    sections = [
        (prose.commas(trial, heading), section)
        for trial, part in prose.each_part(analysis)
        for heading, section in _sections(part)
    ]
    if len(sections) == 1:
        return sections[0][1]
    shown = []
    for heading, section in sections:
        shown.append(DriverLine(heading, is_heading=True))
        shown += [line._replace(label=INDENT + line.label) for line in section]
    return shown


def _sections(analysis: Analysis) -> Iterator[tuple[str, list[DriverLine]]]:
    """The heading and the lines of each effect of one source; without an outcome, each subgroup."""
    study = analysis.study
    table = _of_one_source(analysis)
    sizes = [np.nan if analysis.weights is None else analysis.sizes(g).ess[0] for g in study.groups]
    if analysis.request.estimator is None:
        blocks = Layout(study.axes, study.arms).labels
        headings = [prose.block_name(analysis, study.axes, label) for label in blocks]
        reported = marks = [""] * len(headings)
    else:
        effects = lines.reported_lines(analysis)
        several = len(study.arms) > 2
        headings = [prose.commas(e.label, e.pair if several else "") for e in effects]
        style = lines.styles(analysis, analysis.estimates)[len(study.arms) > 1]
        reported = [style(effect.numbers[0]) for effect in effects]
        marks = [effect.mark for effect in effects]
    length = len(table) // len(headings)
    for i, heading in enumerate(headings):
        rows = table.iloc[i * length : (i + 1) * length]
        labels = [f"Without {prose.term(analysis, name)}" for name in rows["covariate"].iloc[:-1]]
        labels.append(f"Unadjusted ({prose.source(analysis)} only)")
        ess = sizes[i * len(sizes) // len(headings)]
        section = [DriverLine(f"As reported{marks[i]}", ess, reported[i], is_reported=True)]
        for label, row in zip(labels, rows.to_dict("records"), strict=True):
            line = DriverLine(label, row["ess"])
            if "change" in row:
                change = row["change"], row["conf_low"], row["conf_high"]
                line = line._replace(
                    estimate=style(row["estimate"]), change=style.with_span(*change), numbers=change
                )
            section.append(line)
        yield heading, section


def headers(analysis: Analysis) -> tuple[str, str]:
    """The headers of the estimates and of their changes."""
    measure = lines.measure_of(analysis, analysis.estimates)
    return capital(measure.name), f"Change ({100 * measure.level:g}% CI)"


def drivers_table(analysis: Analysis) -> Table:
    """The estimate, its change and the effective sample size without each covariate."""
    shown = driver_lines(analysis)
    note = "ESS: effective sample size of all arms together."
    if analysis.request.estimator is None:
        rows = [[line.label, numbers.count(line.ess)] for line in shown]
        return Table(["", "ESS"], rows, 1, "The weights without each covariate", note)
    note = (
        "Change: that estimate minus the reported one. Related covariates stand in for each other, "
        f"so the changes need not add up to the last. {note}"
    )
    return Table(
        ["", *headers(analysis), "ESS"],
        [[line.label, line.estimate, line.change, numbers.count(line.ess)] for line in shown],
        1,
        "The result without each covariate",
        lines.with_footnote(note, lines.alarms(analysis)),
    )
