"""Quantiles of a time to event as a frame, and the medians as a table for a paper."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.quantiles import quantiles
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.report import frames, lines, numbers, prose
from pdtransport.report.render.document import Table
from pdtransport.request.checks import is_number
from pdtransport.request.declarations import MAX_TIMES, horizons

NOT_REACHED = "not reached"
MEDIANS_CAPTION = "Median time to event"


def checked_probs(probs: object) -> tuple[float, ...]:
    """One probability or several, as a tuple."""
    values = horizons(probs)
    if not values or not all(is_number(prob) and 0 < prob < 1 for prob in values):
        raise TransportError(
            "probs must be one or more numbers between 0 and 1, such as 0.5 for the median, not "
            f"{list(values[:5])}."
        )
    if len(values) > MAX_TIMES or len(set(values)) < len(values):
        raise TransportError(f"probs must be at most {MAX_TIMES} numbers, with none given twice.")
    return tuple(map(float, values))


def quantile_frame(analysis: Analysis, probs: object) -> pd.DataFrame:
    """The frame of ``quantiles``, with a block for each of several trials."""
    return frames.by_trial(analysis, partial(_frame, checked_probs(probs)))


def _frame(probs: tuple[float, ...], analysis: Analysis) -> pd.DataFrame:
    table = frames.estimate_table([(analysis.request.label, quantiles(analysis, probs))])
    return table.replace({"term": {"mean": "quantile"}})


def medians_table(analysis: Analysis, intervals: bool = True) -> Table | None:
    """Each arm's median and their differences; None unless the outcome is a time to event."""
    if not isinstance(analysis.kind, Followed):
        return None
    rows = [
        [prose.within(trial, label), text]
        for trial, part in prose.each_part(analysis)
        for label, text in _median_lines(part, intervals)
    ]
    risk = f"risk{prose.from_cause(analysis)}"
    note = f"A median is the first time at which the estimated {risk} in the target reaches 50%" + (
        ", and its limits are where the pointwise limits do."
        if intervals
        else ". quantiles() gives the intervals, which take longer with this many rows."
    )
    note = lines.with_footnote(note, lines.alarms(analysis))
    return Table(["", median_header(analysis, intervals)], rows, 1, MEDIANS_CAPTION, note)


def median_header(analysis: Analysis, intervals: bool = True) -> str:
    """The header of a column of medians, with their unit if it is known."""
    header = prose.with_time_unit(analysis, "Median")
    return f"{header} ({100 * analysis.request.level:g}% CI)" if intervals else header


def time_style(times: Array) -> numbers.Style:
    """Three digits of the longest of these times, whatever its error: it is one of the data's."""
    return numbers.Style(np.nanmax(np.abs(times), initial=0) or 1)


def median_text(values: Array, style: numbers.Style, absent: str = NOT_REACHED) -> str:
    """A cell for a median and its limits, (3,), with ``absent`` in place of each NaN."""
    estimate, low, high = (style(value) or absent for value in values)
    return numbers.bracketed(estimate, "" if np.isnan(values[1:]).all() else low + " to " + high)


def _median_lines(analysis: Analysis, intervals: bool) -> Iterator[tuple[str, str]]:
    """The label and the text of each arm's median and each difference, in each subgroup."""
    medians = quantiles(analysis, [0.5], intervals)
    layout = medians.contrasts.layout
    values = np.array([medians.columns[name] for name in numbers.WITH_LIMITS])
    if not intervals:
        values[1:] = np.nan
    style = time_style(values)
    for block, arm, reference, row in zip(*medians.contrasts.rows, values.T, strict=True):
        label = prose.arm_title(analysis, layout.arms[arm])
        if reference >= 0:
            pair = (prose.arm(analysis, layout.arms[a]) for a in (arm, reference))
            label = f"Difference, {' vs '.join(pair)}"
        subgroup = prose.block_name(analysis, layout.axes[:-1], layout.labels[block][:-1])
        mark = lines.arm_mark(analysis, block, [arm, reference])
        absent = NOT_REACHED if reference < 0 else numbers.NOT_ESTIMABLE
        yield prose.within(subgroup, label) + mark, median_text(row, style, absent)
