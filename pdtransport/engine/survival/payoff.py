"""The expected payoff under cause-specific hazards, and its exact derivatives.

With S(s) the chance of no event before s, g is the sum over times of k(s) h_1(s) S(s). The same
sum gives the residual, R = k(T) dN_1 / G(T) - sum k(s) h_1(s) S(s) C(s), where C(s) adds up the
changes in I(at risk) / G that censoring has made, each divided by S. Without censoring C is 1.

Everything is worked out for a block of rows at a time, and for all horizons at once.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, down
from pdtransport.engine.quantity import Quantity, jointly
from pdtransport.engine.survival.censoring import Censoring
from pdtransport.engine.survival.follow_up import Hazard, Payoff, row_blocks

_LEAST = 1e-30  # stands for a chance of 0 of surviving a time, which then cancels exactly
_MANY = 20  # horizons


class Losses(NamedTuple):
    """Censoring over the stretches between the times at which it occurs."""

    censoring: Censoring
    times: Array  # each ends a stretch, and one more stretch follows


def expected_payoff(
    causes: Sequence[Hazard], grid: Array, payoff: Payoff, losses: Losses | None = None
) -> Quantity:
    """(horizons, rows). The cause of interest comes first; ``losses`` bring in C."""
    scores = np.vstack([cause.score.value for cause in causes])
    baselines = np.vstack([cause.baseline.value for cause in causes])
    worth, value = _Worth(payoff, grid), np.empty((len(payoff.horizons), scores.shape[1]))
    hazards = [*causes, *([losses.censoring.hazard] if losses else [])]
    parts: Sequence[slice | Array] = list(row_blocks(scores.shape[1], len(grid)))
    if losses:
        parts = list(losses.censoring.row_blocks(len(grid)))

    def block(rows: slice | Array) -> _Block:
        lost = _Lost(losses, grid, np.asarray(rows)) if losses else None
        return _Block(scores[:, rows], baselines, lost)

    def pull(d: Array) -> list[Array]:
        by_score = np.empty((len(hazards), *d.shape))
        by_baseline = [np.zeros((len(d), hazard.baseline.value.shape[1])) for hazard in hazards]
        for rows in parts:
            by_score[..., rows] = block(rows).pull(d[:, rows], worth, by_baseline)
        return [part for pair in zip(by_score, by_baseline, strict=True) for part in pair]

    for rows in parts:
        value[:, rows] = worth.of(block(rows).weighted)
    return jointly(value, [part for hazard in hazards for part in hazard], pull)


class _Worth:
    """A payoff on a grid, (horizons, times)."""

    def __init__(self, payoff: Payoff, grid: Array) -> None:
        self.payoff, self.grid, self.k = payoff, grid, payoff.on(grid)
        self.counts = payoff.counts(np.append(grid, np.inf))
        self.beyond = payoff.line(grid) - self.k
        self._ends = self.counts.sum(axis=1)

    def of(self, values: Array, start: int = 0) -> Array:
        """k times values (times from ``start`` on, rows). Many horizons share their sums."""
        if len(self.k) < _MANY:
            return self.k[:, start:] @ values
        return self._sums(values, start, np.maximum(self._ends - start, 0), False)

    def past(self, values: Array) -> Array:
        """The same, with k continued past each horizon, and 0 before it."""
        if len(self.k) < _MANY:
            return self.beyond @ values
        return self._sums(values, 0, self._ends, True)

    def _sums(self, values: Array, start: int, ends: Array, past: bool) -> Array:
        cuts, place = np.unique(ends, return_inverse=True)
        spans = [slice(*pair) for pair in itertools.pairwise([0, *cuts, len(values)])]
        factors = np.vstack([np.ones(len(values)), *[self.grid[start:]] * self.payoff.time_lost])
        sums = np.array([factors[:, span] @ values[span] for span in spans])
        down(sums[::-1] if past else sums)
        sums = sums[place + past]
        return (
            sums[:, 0] * self.payoff.horizons[:, None] - sums[:, 1]
            if len(factors) > 1
            else sums[:, 0]
        )


def _across(d: Array, values: Array) -> Array:
    """d @ values.T; every horizon usually has the same d."""
    return (d[:1] if (d == d[0]).all() else d) @ values.T


def _from_each(values: Array) -> Array:
    """The sum from each time on, and then 0. Summed from the end, tiny tails keep their digits."""
    tails = np.empty((len(values) + 1, values.shape[1]))
    tails[:-1], tails[-1] = values, 0
    down(tails[::-1])
    return tails


class _Tail:
    """Sums of factor(v) tail(v), where tail(v) is the payoff of a density from a start on.

    ``starts`` are places in the grid, one for each line of a factor. By default a line belongs to
    a time of the grid, and its tail starts at the next.
    """

    def __init__(self, density: Array, worth: _Worth) -> None:
        self.density, self.worth, self.mass = density, worth, _from_each(density)
        self.moment = _from_each(density * worth.grid[:, None]) if worth.payoff.time_lost else None
        self.beyond = worth.past(density)

    def over_times(self, factor: Array, starts: Array | None = None) -> Array:
        """(horizons, rows). The factor is used up."""
        worth, sums = self.worth, down(factor)
        if starts is None:
            return worth.of(np.multiply(sums[:-1], self.density[1:], out=sums[:-1]), 1)
        later = slice(starts[0], None)
        sums = sums[np.searchsorted(starts, np.arange(len(worth.grid))[later], "right") - 1]
        return worth.of(np.multiply(sums, self.density[later], out=sums), starts[0])

    def over_rows(self, d: Array, factor: Array, starts: Array | None = None) -> Array:
        """(horizons, the factor's lines), with each row times ``d``."""
        places = slice(1, None) if starts is None else starts
        sums = _across(d, factor * self.mass[places])
        if self.moment is not None:
            horizons = self.worth.payoff.horizons[:, None]
            sums = horizons * sums - _across(d, factor * self.moment[places])
        return np.where(self.worth.counts[:, places], sums - (d * self.beyond) @ factor.T, 0)


class _Lost:
    """What censoring did to a block of rows. Each array is (stretches, rows)."""

    def __init__(self, losses: Losses, grid: Array, rows: Array) -> None:
        self.censoring, self.rows = losses.censoring, rows
        self.inverse, self.slope = self.censoring.on(rows)
        times = losses.times[: len(self.slope) - 1]
        self.starts = np.searchsorted(grid, times, "right")  # of each stretch but the first
        self.stretch = np.searchsorted(times, grid)  # of each time of the grid

    def running(self, survival: Array) -> Array:
        """C, given S at the start of each stretch but the first."""
        last, ended = self.censoring.follow.last[self.rows], self.censoring.follow.event[self.rows]
        changes = np.empty(self.inverse.shape)
        changes[0] = 1
        np.subtract(self.inverse[1:], self.inverse[:-1], out=changes[1:])
        own = np.flatnonzero(ended & (last < len(changes)))
        changes[last[own], own] = 0  # an event is no loss
        changes[1:] /= survival
        return down(changes)


class _Block:
    """Each array is (times, rows)."""

    def __init__(self, scores: Array, baselines: Array, lost: _Lost | None) -> None:
        self.scores, self.baselines, self.lost = scores, baselines, lost
        self.own = np.multiply.outer(baselines[0], scores[0])
        total = self.own if len(scores) == 1 else baselines.T @ scores
        self.stays, self.excess = 1 - total, None
        if baselines.max(axis=1) @ scores.max(axis=1) >= 1:
            np.maximum(self.stays, _LEAST, out=self.stays)
            self.excess = np.maximum(total, 1)  # by which the causes are scaled to sum to 1
            self.own = self.own / self.excess
        self.survival = np.empty((len(total) + 1, total.shape[1]))  # before each time, and after
        self.survival[0], self.survival[1:] = 1, self.stays
        self.density = self.own * down(self.survival, np.multiply)[:-1]
        if lost is not None:
            self.at_starts = self.survival[lost.starts]
            if not self.survival[-1].all():  # which is only ever so after a row has left
                self.at_starts[self.at_starts == 0] = 1
            self.running = lost.running(self.at_starts)
            self.c = self.running[lost.stretch]

    @cached_property
    def weighted(self) -> Array:
        return self.density if self.lost is None else self.density * self.c

    def pull(self, d: Array, worth: _Worth, by_baseline: Sequence[Array]) -> Array:
        """The derivatives for each cause and then censoring: the baselines' are added in place."""
        tail, by_score = _Tail(self.density, worth), np.zeros((len(by_baseline), *d.shape))
        now = self.survival[:-1] if self.lost is None else self.survival[:-1] * self.c
        later, shared = (1 if self.lost is None else self.c) / self.stays, None
        if self.excess is not None:
            scaled = self.excess > 1
            later[scaled], now = 0, now / self.excess
            shared = now * self.own * scaled
        for j, (score, baseline) in enumerate(zip(self.scores, self.baselines, strict=True)):
            by_score[j] = -tail.over_times(later * baseline[:, None])
            by_baseline[j][:] -= tail.over_rows(d * score, later)
            for sign, direct in ((1, now if j == 0 else None), (-1, shared)):
                if direct is not None:
                    by_score[j] += sign * worth.of(direct * baseline[:, None])
                    by_baseline[j][:] += sign * worth.k * _across(d * score, direct)
        if self.lost is not None and len(self.lost.starts):
            self._pull_censoring(self.lost, d, tail, by_score[-1], by_baseline[-1])
        return by_score * d

    def _pull_censoring(
        self, lost: _Lost, d: Array, tail: _Tail, by_score: Array, by_baseline: Array
    ) -> None:
        hazard, slope = lost.censoring.hazard, lost.slope[:-1]
        score, baseline = hazard.score.value[0, lost.rows], hazard.baseline.value[0, : len(slope)]
        restart = lost.inverse[:-1] / self.at_starts
        restart -= self.running[:-1]
        restart *= slope
        for own, factor in ((tail, restart), (_Tail(self.weighted, tail.worth), slope)):
            by_baseline[:, : len(slope)] += own.over_rows(d * score, factor, lost.starts)
            if hazard.score.inputs:
                by_score += own.over_times(factor * baseline[:, None], lost.starts)
