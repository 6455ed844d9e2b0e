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
    """The rows of the comparison: each of our arms against each of theirs, but for the anchor.

    Its arms are ours and then theirs.
    """
    our_arms, their_arms = ours.contrasts.layout.arms, theirs.contrasts.layout.arms
    our_anchor, their_anchor = anchor or (None, None)
    pairs = itertools.product(range(len(our_arms)), range(len(their_arms)))
    return Contrasts(
        Layout(ours.contrasts.layout.axes, our_arms + their_arms),
        ours.contrasts.scale,
        None,
        tuple((a, len(our_arms) + c) for a, c in pairs if a != our_anchor and c != their_anchor),
        ours.contrasts.extent,
    )


def _side(estimates: Estimates, blocks: Array, arms: Array, anchor: int | None) -> _Side:
    """Each arm against the anchor or, without one, the arm's own mean through the link."""
    contrasts = estimates.contrasts
    place = contrasts.row_numbers()
    values = np.empty(len(arms))
    slopes = np.zeros((len(arms), len(place)))
    for i, (block, arm) in enumerate(zip(blocks, arms, strict=True)):
        if anchor is None:
            row = place[block, arm, -1]
            scale = SCALES[contrasts.scale]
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
    """Our side less theirs, with the covariance V_ours + V_theirs - C - C'.

    C comes from ``between``, the covariance of the two tables (our rows, their rows), and is 0
    without it.
    """
    table = _table(ours, theirs, anchor)
    our_anchor, their_anchor = anchor or (None, None)
    block, arm, reference = table.rows
    our_side = _side(ours, block, arm, our_anchor)
    their_side = _side(theirs, block, reference - len(ours.contrasts.layout.arms), their_anchor)
    independent = _with_errors(table, our_side.values - their_side.values, [our_side, their_side])
    if between is None:
        return independent
    cross = our_side.slopes @ between @ their_side.slopes.T
    return replace(independent, covariance=independent.covariance - cross - cross.T)


def _with_errors(table: Contrasts, values: Array, sides: Sequence[_Side]) -> Estimates:
    """The table of ``values``, whose covariance is the sum of independent sides'.

    If a side has t quantiles, the degrees of freedom are Welch's, from each side's variance v:

        1 / df = sum((v / sum(v))^2 / df_side)
    """
    covariances = [side.slopes @ side.estimates.covariance @ side.slopes.T for side in sides]
    covariance = np.sum(covariances, axis=0)
    df = None
    if not np.isfinite(values + np.diag(covariance)).all():
        raise TransportError(
            f"scale={table.scale!r} has no value here, because an arm's mean is at the end of its "
            "range, or beyond it. Use scale='difference'."
        )
    if any(side.estimates.df is not None for side in sides):
        inverse = np.zeros(len(values))
        for side, of_side in zip(sides, covariances, strict=True):
            if side.estimates.df is not None:
                side_df = side.estimates.df[np.abs(side.slopes).argmax(axis=1)]
                inverse += np.nan_to_num(np.diag(of_side) / np.diag(covariance)) ** 2 / side_df
        df = 1 / np.maximum(inverse, 1 / NORMAL_DF)
    return Estimates(table, values, covariance, sides[0].estimates.level, df)


def hazard_ratios(
    ours: Analysis, theirs: Analysis, labelled: Estimates, trend: bool = False
) -> Estimates:
    """Unanchored log hazard ratios of our arms against theirs, or with ``trend`` their changes.

    ``labelled`` is their table, for its arms' labels. The two trials' errors are independent.
    """
    table = _table(ours.estimates, labelled, None)
    our_error, their_error = published_rows.hazard_ratios(ours, theirs, trend)
    # Our table's rows run (their arm, our arm), and the comparison's the other way round.
    k, m = len(ours.study.arms), len(theirs.study.arms)
    transposed = np.eye(k * m)[np.arange(k * m).reshape(m, k).T.ravel()]
    values = transposed @ our_error.values
    sides = _Side(values, transposed, our_error), _Side(values, -np.eye(k * m), their_error)
    return _with_errors(table, values, sides)
