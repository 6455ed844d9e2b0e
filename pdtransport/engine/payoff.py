"""The expected payoff under cause-specific hazards, and its exact derivatives.

With S(s) the chance of no event before s, g is the sum over times of k(s) h_1(s) S(s). The same
sum gives the residual, R = k(T) dN_1 / G(T) - sum k(s) h_1(s) S(s) C(s), where C(s) adds up the
changes in I(at risk) / G that censoring has made, each divided by S. Without censoring C is 1.

Everything is worked out for a block of rows at a time, and for all horizons at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, before, tail_sums
from pdtransport.engine.censoring import Censoring
from pdtransport.engine.follow_up import Hazard, Payoff, row_blocks
from pdtransport.engine.quantity import Quantity, jointly

_LEAST = 1e-30  # stands for a chance of 0 of surviving a time, which then cancels exactly


def expected_payoff(
    causes: Sequence[Hazard], grid: Array, payoff: Payoff, censoring: Censoring | None = None
) -> Quantity:
    """(horizons, rows). The cause of interest comes first; ``censoring`` brings in C."""
    scores = np.vstack([cause.score.value for cause in causes])
    baselines = np.vstack([cause.baseline.value for cause in causes])
    worth, horizons = _Worth(payoff, grid), len(payoff.horizons)
    parts = list(row_blocks(scores.shape[1], len(grid), horizons))

    def block(rows: slice) -> _Block:
        return _Block(scores[:, rows], baselines, censoring, rows)

    def pull(d: Array) -> list[Array]:
        count = len(causes) + (censoring is not None)
        by_score, by_baseline = np.zeros((count, *d.shape)), np.zeros((count, horizons, len(grid)))
        for rows in parts:
            block(rows).pull(d[:, rows], worth, by_score[..., rows], by_baseline)
        return [part for pair in zip(by_score, by_baseline, strict=True) for part in pair]

    value = np.hstack([worth.k @ block(rows).weighted.T for rows in parts])
    hazards = [*causes, *([censoring.hazard] if censoring else [])]
    return jointly(value, [part for hazard in hazards for part in hazard], pull)


class _Worth:
    """A payoff on a grid, (horizons, times)."""

    def __init__(self, payoff: Payoff, grid: Array) -> None:
        self.payoff, self.grid, self.counts = payoff, grid, payoff.counts(grid)
        self.k = payoff.on(grid)
        self.beyond = payoff.line(grid) - self.k


class _Tail:
    """Sums of factor(s) tail(s), where tail(s) is the payoff of a density after the time s."""

    def __init__(self, density: Array, worth: _Worth) -> None:
        self.density, self.worth = density, worth
        # Summed from the end, so that they keep their digits however small survival has become.
        self.mass = tail_sums(density)
        self.moment = tail_sums(density * worth.grid) if worth.payoff.time_lost else None
        self.beyond = worth.beyond @ density.T

    def over_times(self, factor: Array) -> Array:
        """(horizons, rows)"""
        earlier = before(factor)
        earlier *= self.density
        return self.worth.k @ earlier.T

    def over_rows(self, d: Array, factor: Array) -> Array:
        """(horizons, times), with each row times ``d``."""
        sums = d @ (factor * self.mass)
        if self.moment is not None:
            sums = self.worth.payoff.horizons[:, None] * sums - d @ (factor * self.moment)
        return np.where(self.worth.counts, sums - (d * self.beyond) @ factor, 0)


class _Block:
    """Each array is (rows, times)."""

    def __init__(
        self, scores: Array, baselines: Array, censoring: Censoring | None, rows: slice
    ) -> None:
        self.scores, self.baselines, self.censoring, self.rows = scores, baselines, censoring, rows
        self.own = np.multiply.outer(scores[0], baselines[0])
        total = self.own if len(scores) == 1 else scores.T @ baselines
        self.stays = np.maximum(1 - total, _LEAST)
        self.excess = None
        if total.max() > 1:  # then the causes are scaled to sum to 1
            self.excess = np.maximum(total, 1)
            self.own = self.own / self.excess
        self.survival = before(self.stays, np.multiply)
        self.density = self.own * self.survival
        if censoring is not None:
            self.inverse, self.slope = censoring.on(rows)

    @cached_property
    def c(self) -> Array | float:
        if self.censoring is None:
            return 1.0
        follow, changes = self.censoring.follow, self.inverse.copy()
        changes[:, 1:] -= self.inverse[:, :-1]
        ended = np.flatnonzero(follow.event[self.rows] & (follow.last[self.rows] < follow.length))
        changes[ended, follow.last[self.rows][ended]] = 0  # an event is no loss
        np.divide(changes, self.survival, out=changes, where=changes != 0)
        return np.cumsum(changes, axis=1, out=changes)

    @cached_property
    def weighted(self) -> Array:
        return self.density if self.censoring is None else self.density * self.c

    def pull(self, d: Array, worth: _Worth, by_score: Array, by_baseline: Array) -> None:
        """Add the derivatives: of each cause, and then of censoring."""
        tail, now = _Tail(self.density, worth), self.survival * self.c
        later, shared = self.c / self.stays, None
        if self.excess is not None:
            scaled = self.excess > 1
            later[scaled] = 0
            now /= self.excess
            shared = now * self.own * scaled
        for j, (score, baseline) in enumerate(zip(self.scores, self.baselines, strict=True)):
            by_score[j] = -tail.over_times(later * baseline)
            by_baseline[j] -= tail.over_rows(d * score, later)
            for sign, direct in ((1, now if j == 0 else None), (-1, shared)):
                if direct is not None:
                    by_score[j] += sign * (worth.k * baseline) @ direct.T
                    by_baseline[j] += sign * worth.k * ((d * score) @ direct)
        if self.censoring is not None:
            self._pull_censoring(d, tail, by_score[-1], by_baseline[-1])
        by_score *= d

    def _pull_censoring(self, d: Array, tail: _Tail, by_score: Array, by_baseline: Array) -> None:
        assert self.censoring is not None
        hazard = self.censoring.hazard
        score, baseline = hazard.score.value[0, self.rows], hazard.baseline.value[0]
        restart = np.zeros(self.slope.shape)
        np.divide(self.inverse, self.survival * self.stays, out=restart, where=self.slope != 0)
        restart -= self.c
        restart *= self.slope
        for own, factor in ((tail, restart), (_Tail(self.weighted, tail.worth), self.slope)):
            by_baseline += own.over_rows(d * score, factor)
            if hazard.score.inputs:
                by_score += own.over_times(factor * baseline)
