"""Quantiles of a time to event as a frame, and the medians as a table for a paper."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.quantiles import quantiles
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.report import frames, numbers, prose
from pdtransport.report.render.document import Table
from pdtransport.request.checks import is_number
from pdtransport.request.declarations import MAX_TIMES, horizons

NOT_REACHED = "not reached"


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
    kind = analysis.kind
    if not isinstance(kind, Followed):
        return None
    rows = [
        [prefix + label, text]
        for prefix, part in prose.each_part(analysis)
        for label, text in _median_lines(part, intervals)
    ]
    risk = f"risk from cause {kind.outcome.levels[0]}" if kind.competes else "risk"
    note = f"A median is the first time at which the estimated {risk} in the target reaches 50%" + (
        ", and its limits are where the pointwise limits do."
        if intervals
        else ". quantiles() gives the intervals, which take longer with this many rows."
    )
    header = f"Median ({100 * analysis.request.level:g}% CI)" if intervals else "Median"
    return Table(["", header], rows, 1, "Median time to event", note)


def _median_lines(analysis: Analysis, intervals: bool) -> Iterator[tuple[str, str]]:
    """The label and the text of each arm's median and each difference, in each subgroup."""
    medians = quantiles(analysis, [0.5], intervals)
    layout = medians.contrasts.layout
    values = np.array([medians.columns[name] for name in ("estimate", "conf_low", "conf_high")])
    # Three digits of the longest time, whatever its error: it is one of the data's own.
    style = numbers.Style(np.nanmax(np.abs(values), initial=0) or 1)
    for block, arm, reference, row in zip(*medians.contrasts.rows, values.T, strict=True):
        label = prose.arm(analysis, layout.arms[arm], "Arm ")
        if reference >= 0:
            pair = (prose.arm(analysis, layout.arms[a]) for a in (arm, reference))
            label = f"Difference, {' vs '.join(pair)}"
        if subgroup := prose.block_name(analysis, layout.axes[:-1], layout.labels[block][:-1]):
            label = f"{subgroup}: {label}"
        absent = NOT_REACHED if reference < 0 else numbers.NOT_ESTIMABLE
        estimate, low, high = (style(value) or absent for value in row)
        has_span = intervals and not np.isnan(row[1:]).all()
        yield label, numbers.bracketed(estimate, low + " to " + high if has_span else "")
