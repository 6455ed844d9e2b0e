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
from pdtransport.engine.survival.node_sum import NodeSum
from pdtransport.engine.survival.paths import History, Losses, Paths, RowSum
from pdtransport.engine.survival.tails import PayoffSums
from pdtransport.engine.ticks import ticking

_ROUNDING = 1e-13  # two values of d that differ by less than this share are the same


def expected_payoff(
    causes: Sequence[Hazard], grid: Array, payoff: Payoff, losses: Losses | None = None
) -> Quantity:
    """V = the sum over s of k(s) f(s) C(s), (horizons, rows); without ``losses``, C is 1.

    The cause of interest is the first of ``causes``, whose baselines are on ``grid``.
    """
    rows = _AllRows(causes, PayoffSums(payoff, grid), losses)
    if isinstance(payoff, Probe):
        return payoff.zeros(rows.scores.shape[1], grid, rows.by_payoff)
    inputs = [factor for hazard in rows.hazards for factor in hazard]
    return with_joint_pull(rows.value(), inputs, rows.pull)


class _Derivatives(NamedTuple):
    """What a pull with ``d`` found. The slopes serve every later pull, whatever its ``d``."""

    d: Array  # (horizons or 1, rows), scaled to a greatest size of 1
    slopes: Array  # of V in the scores, (hazards, rows, horizons)
    by_baseline: list[Array]  # of the sum of d V, for each hazard; (horizons, times)


class _AllRows:
    """V and its derivatives for all rows, put together from cells and blocks of single rows.

    Each method computes their tables again, one at a time, so memory stays bounded.
    """

    def __init__(self, causes: Sequence[Hazard], sums: PayoffSums, losses: Losses | None) -> None:
        self.hazards = [*causes] if losses is None else [*causes, losses.censoring.hazard]
        self.scores = np.vstack([hazard.score.value for hazard in self.hazards])
        self._baselines = np.vstack([cause.baseline.value for cause in causes])
        self._sums = sums
        self._losses = losses
        self._cells: list[Cell] = []  # without losses, ``interpolation.Nodes`` makes the cells
        self._single = np.arange(self.scores.shape[1])
        self._times = len(sums.grid)  # in the longest table
        self._latest: _Derivatives | None = None  # set only once whole: a pull may be interrupted
        if losses is not None:
            varies = [hazard.score.varies for hazard in self.hazards]
            exits = losses.censoring.exits
            self._cells, self._single = partition(self.scores, varies, self._baselines, exits)
            self._times = max(self._times, losses.censoring.follow.length)

    def _groups(self) -> Iterator[tuple[Array, RowSum | NodeSum]]:
        """Yield some rows and their sum. The pieces of a cell share their rows, and add up."""
        losses = self._losses
        for block in row_blocks(len(self._single), self._times):
            rows = self._single[block]
            history = None if losses is None else History.of_rows(losses, rows)
            yield rows, RowSum(Paths(self.scores[:, rows], self._baselines, self._sums), history)
        if losses is not None:
            for piece in (piece for cell in self._cells for piece in cell.pieces(self._times)):
                yield piece.rows, NodeSum(piece, self._baselines, self._sums, losses)

    def value(self) -> Array:
        """V, (horizons, rows)."""
        value = np.zeros((self.scores.shape[1], len(self._sums.k)))  # by row, to scatter quickly
        for rows, group in ticking(self._groups()):
            value[rows] += group.value().T
        return value.T

    def by_payoff(self, d: Array) -> Array:
        """The derivative of the sum of d V in k(s), (1, times)."""
        terms = [group.by_payoff(d[:, rows]) for rows, group in ticking(self._groups())]
        return np.sum(terms, axis=0)

    def pull(self, d: Array) -> list[Array]:
        """The derivatives of the sum of d V in the score and the baseline of each hazard."""
        if (d == d[0]).all():  # as is usual; the horizons then share most of the work
            d = d[:1]
        size = np.abs(d).max() or 1  # estimators that differ only in a divisor share all of it
        latest = self._latest
        if latest is None or not np.allclose(d / size, latest.d, rtol=_ROUNDING, atol=0):
            latest = self._latest = self._derivatives(d / size)
        pairs = zip(latest.slopes.swapaxes(1, 2), latest.by_baseline, strict=True)
        return [by for slopes, by_baseline in pairs for by in (slopes * d, by_baseline * size)]

    def _derivatives(self, d: Array) -> _Derivatives:
        horizons = len(self._sums.k)
        latest = self._latest
        slopes = np.zeros((*self.scores.shape, horizons)) if latest is None else latest.slopes
        by_baseline = [np.zeros((horizons, h.baseline.value.shape[1])) for h in self.hazards]
        for rows, group in ticking(self._groups()):
            if latest is None:
                slopes[:, rows] += group.slopes().swapaxes(1, 2)
            group.pull(d[:, rows], by_baseline)
        return _Derivatives(d, slopes, by_baseline)
