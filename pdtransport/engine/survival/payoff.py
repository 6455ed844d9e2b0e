"""The expected payoff under cause-specific hazards, and its exact derivatives.

One sum serves for both the prediction and the residual (the package's docstring has the symbols):

    V = the sum over s of k(s) f(s) C(s)

With C = 1, V is the prediction g. With a row's own history of censoring in C, its martingale
residual is k(T) dN_1 / G(T) - V; docs/methods.md derives that. This form needs no Q(s), which would
take a pass over times and rows for each horizon: f and C are the same for all horizons.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity, with_joint_pull
from pdtransport.engine.survival.cells import Cell, partition
from pdtransport.engine.survival.follow_up import Hazard, Payoff, Probe, row_blocks
from pdtransport.engine.survival.nodes import NodeSum
from pdtransport.engine.survival.paths import History, Losses, Paths, RowSum
from pdtransport.engine.survival.tails import PayoffSums
from pdtransport.engine.ticks import ticking

__all__ = ["Losses", "expected_payoff"]

_ROUNDING = 1e-13  # relative


class _Derivatives(NamedTuple):
    """What a pull with ``d`` found. The slopes serve every later pull, whatever its ``d``."""

    d: Array  # (horizons or 1, rows), scaled to a greatest size of 1
    slopes: Array  # of V in the scores, (hazards, rows, horizons)
    by_baseline: list[Array]  # of the sum of d V, for each hazard; (horizons, times)


def expected_payoff(
    causes: Sequence[Hazard], grid: Array, payoff: Payoff, losses: Losses | None = None
) -> Quantity:
    """V = the sum over s of k(s) f(s) C(s), (horizons, rows); without ``losses``, C is 1.

    The cause of interest is the first of ``causes``, whose baselines are on ``grid``. Rows are
    taken a cell or a block at a time, and the pull computes each again, so memory stays bounded.
    """
    hazards = [*causes] if losses is None else [*causes, losses.censoring.hazard]
    scores = np.vstack([hazard.score.value for hazard in hazards])
    varies = [hazard.score.varies for hazard in hazards]
    baselines = np.vstack([cause.baseline.value for cause in causes])
    sums = PayoffSums(payoff, grid)
    cells: list[Cell] = []
    single, times = np.arange(scores.shape[1]), len(grid)
    if losses is not None:
        cells, single = partition(scores, varies, baselines, losses.censoring.exits)
        times = max(times, losses.censoring.follow.length)

    def groups() -> Iterator[tuple[Array, RowSum | NodeSum]]:
        for block in row_blocks(len(single), times):
            rows = single[block]
            history = None if losses is None else History.of_rows(losses, rows)
            yield rows, RowSum(Paths(scores[:, rows], baselines, sums), history)
        if losses is not None:
            for piece in (piece for cell in cells for piece in cell.pieces(times)):
                yield piece.rows, NodeSum(piece, baselines, sums, losses)

    def by_payoff(d: Array) -> Array:
        return np.sum([group.by_payoff(d[:, rows]) for rows, group in ticking(groups())], axis=0)

    if isinstance(payoff, Probe):
        return payoff.zeros(scores.shape[1], grid, by_payoff)

    latest: _Derivatives | None = None  # set only once whole, since a pull may be interrupted

    def derivatives(d: Array) -> _Derivatives:
        slopes = np.zeros((len(hazards), *value.shape)) if latest is None else latest.slopes
        by_baseline = [np.zeros((len(sums.k), h.baseline.value.shape[1])) for h in hazards]
        for rows, group in ticking(groups()):
            if latest is None:
                slopes[:, rows] += group.slopes().swapaxes(1, 2)
            group.pull(d[:, rows], by_baseline)
        return _Derivatives(d, slopes, by_baseline)

    def pull(d: Array) -> list[Array]:
        nonlocal latest
        if (d == d[0]).all():  # as is usual; the horizons then share most of the work
            d = d[:1]
        size = np.abs(d).max() or 1  # estimators that differ only in a divisor share all of it
        if latest is None or not np.allclose(d / size, latest.d, rtol=_ROUNDING, atol=0):
            latest = derivatives(d / size)
        pairs = zip(latest.slopes.swapaxes(1, 2), latest.by_baseline, strict=True)
        return [by for slopes, by_baseline in pairs for by in (slopes * d, by_baseline * size)]

    value = np.zeros((scores.shape[1], len(payoff.horizons)))  # by row, to be scattered quickly
    for rows, group in ticking(groups()):
        value[rows] += group.value().T
    return with_joint_pull(value.T, [factor for hazard in hazards for factor in hazard], pull)
