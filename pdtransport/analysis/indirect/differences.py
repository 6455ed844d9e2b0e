"""One trial's estimates less another's, with their errors."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect import published_rows
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import NORMAL_DF, Estimates
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout


class _Side(NamedTuple):
    """One trial's term in each row of the comparison, on the working scale."""

    values: Array
    slopes: Array  # (rows of the comparison, rows of its own table)
    estimates: Estimates


def _table(ours: Estimates, theirs: Estimates, anchor: tuple[int, int] | None) -> Contrasts:
    """Its arms are ours and then theirs."""
    own, other = ours.contrasts.layout.arms, theirs.contrasts.layout.arms
    first, second = anchor or (None, None)
    pairs = itertools.product(range(len(own)), range(len(other)))
    return Contrasts(
        Layout(ours.contrasts.layout.axes, own + other),
        ours.contrasts.scale,
        None,
        tuple((a, len(own) + c) for a, c in pairs if a != first and c != second),
    )


def _side(estimates: Estimates, blocks: Array, arms: Array, anchor: int | None) -> _Side:
    """Each arm against the anchor or, without one, the arm's own mean through the link."""
    contrasts = estimates.contrasts
    place = contrasts.row_numbers()
    values, slopes = np.empty(len(arms)), np.zeros((len(arms), len(place)))
    for i, (block, arm) in enumerate(zip(blocks, arms, strict=True)):
        if anchor is None:
            row, scale = place[block, arm, -1], SCALES[contrasts.scale]
            mean = estimates.values[row]
            values[i], slopes[i, row] = scale.link(mean), scale.slope(mean)
        else:
            row = place[block, max(arm, anchor), min(arm, anchor)]
            slopes[i, row] = 1 if arm > anchor else -1
            values[i] = slopes[i, row] * estimates.values[row]
    return _Side(values, slopes, estimates)


def subtracted(
    ours: Estimates, theirs: Estimates, anchor: tuple[int, int] | None, between: Array | None = None
) -> Estimates:
    table, (first, second) = _table(ours, theirs, anchor), anchor or (None, None)
    block, arm, reference = table.rows
    own = _side(ours, block, arm, first)
    other = _side(theirs, block, reference - len(ours.contrasts.layout.arms), second)
    found = _with_errors(table, own.values - other.values, [own, other])
    if between is None:
        return found
    cross = own.slopes @ between @ other.slopes.T
    return replace(found, covariance=found.covariance - cross - cross.T)


def _with_errors(table: Contrasts, values: Array, sides: Sequence[_Side]) -> Estimates:
    """The sides' errors add, with Welch's degrees of freedom."""
    parts = [side.slopes @ side.estimates.covariance @ side.slopes.T for side in sides]
    covariance, df = np.sum(parts, axis=0), None
    if not np.isfinite(values + np.diag(covariance)).all():
        raise TransportError(
            f"scale={table.scale!r} has no value here, because an arm's mean is at the end of its "
            "range, or beyond it. Use scale='difference'."
        )
    if any(side.estimates.df is not None for side in sides):
        inverse = np.zeros(len(values))
        for side, part in zip(sides, parts, strict=True):
            if side.estimates.df is not None:
                own = side.estimates.df[np.abs(side.slopes).argmax(axis=1)]
                inverse += np.nan_to_num(np.diag(part) / np.diag(covariance)) ** 2 / own
        df = 1 / np.maximum(inverse, 1 / NORMAL_DF)
    return Estimates(table, values, covariance, sides[0].estimates.level, df)


def hazard_ratios(
    ours: Analysis, theirs: Analysis, labelled: Estimates, trend: bool = False
) -> Estimates:
    table, (own, other) = (
        _table(ours.estimates, labelled, None),
        published_rows.hazard_ratios(ours, theirs, trend),
    )
    k, m = len(ours.study.arms), len(theirs.study.arms)
    transposed = np.eye(k * m)[np.arange(k * m).reshape(m, k).T.ravel()]
    values = transposed @ own.values
    sides = _Side(values, transposed, own), _Side(values, -np.eye(k * m), other)
    return _with_errors(table, values, sides)
