"""V, the sum over s of k(s) f(s) C(s), and its exact derivatives, in tables of times by rows.

The package's docstring has the symbols, and the equations' numbers are those of docs/methods.md.
The "rows" of a table may also be a cell's nodes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, accumulate_lines
from pdtransport.engine.survival.censoring import Censoring, inverse_and_growth
from pdtransport.engine.survival.tails import PayoffSums, Tails

# Stands for 1 - h = 0. C divides by S and f multiplies by it, so it cancels where 0 would not.
_LEAST_SURVIVAL = 1e-30


class Losses(NamedTuple):
    """The censoring that enters C.

    G is constant between the ``times`` at which censoring occurs. So the grid of ``censoring`` has
    one place for each such stretch: one that ends at each of the times, and one after the last.
    """

    censoring: Censoring
    times: Array


class History(NamedTuple):
    """U, its growth and its changes D for some rows or nodes, in tables of (stretches, columns).

    A stretch lies between two times of censoring (see ``Losses``). Those after the first in which
    nobody here is at risk are left out, since U stays 0.
    """

    losses: Losses
    inverse: Array  # U
    growth: Array  # 1 / (1 - c) for those who are followed beyond the stretch, and otherwise 0
    steps: Array  # U at the start, and then D at the time of censoring before each stretch

    @classmethod
    def of(cls, losses: Losses, score: Array, last: Array, event: Array) -> History:
        """From each column's score of censoring, stretches at risk, and whether it has an event."""
        inverse, growth = inverse_and_growth(losses.censoring.exits.baseline, score, last)
        steps = np.empty(inverse.shape)
        steps[0] = 1
        np.subtract(inverse[1:], inverse[:-1], out=steps[1:])
        ended = np.flatnonzero(event & (last < len(steps)))
        steps[last[ended], ended] = 0  # U falls to 0 at an event too, but D leaves that out
        return cls(losses, inverse, growth, steps)

    @classmethod
    def of_rows(cls, losses: Losses, rows: Array) -> History:
        """The tables with a column for each of these ``rows`` of ``losses``."""
        follow = losses.censoring.follow
        score = losses.censoring.hazard.score.value[0]
        return cls.of(losses, score[rows], follow.last[rows], follow.event[rows])


class Paths:
    """h_1, S and f over time, each (times, rows).

    ``scores`` are (hazards, rows), with censoring's last, and ``baselines`` are (causes, times).
    Where the causes' products add up to H > 1, each cause's hazard is its product over H.
    """

    def __init__(self, scores: Array, baselines: Array, sums: PayoffSums) -> None:
        self.scores = scores
        self.baselines = baselines
        self.sums = sums
        scores = scores[: len(baselines)]
        self.hazard = np.multiply.outer(baselines[0], scores[0])  # h_1
        total = self.hazard if len(scores) == 1 else baselines.T @ scores
        self.no_event = 1 - total
        self.divisor = None  # max(H, 1), unless no H can reach 1
        if baselines.max(axis=1) @ scores.max(axis=1) >= 1:
            np.maximum(self.no_event, _LEAST_SURVIVAL, out=self.no_event)
            self.divisor = np.maximum(total, 1)
            self.hazard = self.hazard / self.divisor
        self.survival = np.empty((len(total) + 1, total.shape[1]))  # S, and after the last time
        self.survival[0] = 1
        self.survival[1:] = self.no_event
        accumulate_lines(self.survival, np.multiply)
        self.density = self.hazard * self.survival[:-1]  # f
        self.tails = Tails(self.density, sums)


class RowSum:
    """V of (3) and its derivatives for each column of ``paths``; without a ``history``, C is 1.

    With one, C(s) = 1 + the sum of D(r) / S(r+) over the times of censoring r before s, as in (4).
    """

    def __init__(self, paths: Paths, history: History | None) -> None:
        self.paths = paths
        self.history = history
        self.corrected_tails = paths.tails  # L_C, whose density is f C
        if history is None:
            return
        grid = paths.sums.grid
        times = history.losses.times[: len(history.steps) - 1]
        self.starts = np.searchsorted(grid, times, "right")  # the first place after each censoring
        self.survival_after = paths.survival[self.starts]  # S(r+) at each censoring time r
        if not paths.survival[-1].all():  # S underflows only after a row has left, where D is 0
            self.survival_after[self.survival_after == 0] = 1
        steps = np.empty(history.steps.shape)
        steps[0] = history.steps[0]
        np.divide(history.steps[1:], self.survival_after, out=steps[1:])
        self.correction_by_stretch = accumulate_lines(steps)
        self.correction = self.correction_by_stretch[np.searchsorted(times, grid)]  # C
        self.corrected_tails = Tails(paths.density * self.correction, paths.sums)

    def value(self) -> Array:
        """V, (horizons, rows)."""
        return self.paths.sums.to_horizon(self.corrected_tails.density)

    def by_payoff(self, d: Array) -> Array:
        """The derivative of the sum of d V in k(s): the sum of d f C, (1, times)."""
        return d @ self.corrected_tails.density.T

    @cached_property
    def _by_causes(self) -> tuple[Array, Array, Array | None]:
        """The gain, depletion and dilution in V's derivative in a_j(s), each (times, rows).

        With a_j(s) = baseline_j(s) score_j, equation (5) is

            dV / da_j(s) = k(s) S(s) C(s) I(j = 1) - C(s) L(s) / (1 - h(s))    where H <= 1
            dV / da_j(s) = k(s) S(s) C(s) (I(j = 1) - h_1(s)) / H              where H > 1

        which is k(s) I(j = 1) gain - L(s) depletion - k(s) dilution. The last is None if no H > 1.
        """
        paths = self.paths
        if self.history is None:
            gain = paths.survival[:-1]
            depletion = 1 / paths.no_event
        else:
            gain = paths.survival[:-1] * self.correction
            depletion = self.correction / paths.no_event
        if paths.divisor is None:
            return gain, depletion, None
        capped = paths.divisor > 1
        depletion[capped] = 0
        gain = gain / paths.divisor
        return gain, depletion, gain * paths.hazard * capped

    def _of_payoff(self, cause: int) -> Iterator[tuple[int, Array]]:
        """The sign and the factor of each term in k(s), in the derivative in a cause's a_j(s)."""
        gain, _, dilution = self._by_causes
        if cause == 0:
            yield 1, gain
        if dilution is not None:
            yield -1, dilution

    @cached_property
    def _by_censoring(self) -> list[tuple[Tails, Array]]:
        """L and L_C, each with its factor in V's derivative in c(r); none without censoring.

        c(r) multiplies every later U by 1 / (1 - c(r)). So for a row that is followed beyond r,

            dV / dc(r) = [(U(r+) / S(r+) - C(r+)) L(r) + L_C(r)] / (1 - c(r))          (6)

        where L_C(r) is the sum of k f C over the times after r. For any other row it is 0.
        """
        if self.history is None or not len(self.starts):
            return []
        growth = self.history.growth[:-1]
        factor = self.history.inverse[1:] / self.survival_after
        factor -= self.correction_by_stretch[1:]
        factor *= growth
        return [(self.paths.tails, factor), (self.corrected_tails, growth)]

    def slopes(self) -> Array:
        """V's derivative in each score, (hazards, horizons, rows).

        It is the sum over times of the derivative in the hazard, times the baseline.
        """
        paths = self.paths
        slopes = np.zeros((len(paths.scores), len(paths.sums.k), paths.scores.shape[1]))
        for j, baseline in enumerate(paths.baselines[..., None]):
            slopes[j] = -paths.tails.over_times(self._by_causes[1] * baseline)
            for sign, factor in self._of_payoff(j):
                slopes[j] += sign * paths.sums.to_horizon(factor * baseline)
        if self.history is not None and self.history.losses.censoring.hazard.score.varies:
            baseline = self.history.losses.censoring.exits.baseline[: len(self.starts), None]
            for tails, factor in self._by_censoring:
                slopes[-1] += tails.over_times(factor * baseline, self.starts)
        return slopes

    def pull(self, d: Array, by_baseline: Sequence[Array]) -> None:
        """Add the derivatives of the sum of d V to each hazard's ``by_baseline``.

        Each is the sum over rows of the derivative in the hazard, times the score and ``d``, which
        is (horizons, rows), or (1, rows) if it is the same for all.
        """
        self.pull_causes(d, by_baseline)
        for tails, factor in self._by_censoring:
            by_hazard = tails.over_rows(d * self.paths.scores[-1], factor, self.starts)
            by_baseline[-1][:, : len(factor)] += by_hazard

    def pull_causes(self, d: Array, by_baseline: Sequence[Array]) -> None:
        """Add the derivatives of the sum of d V in the causes' baselines."""
        paths = self.paths
        for j, score in enumerate(paths.scores[: len(paths.baselines)]):
            by_baseline[j][:] -= paths.tails.over_rows(d * score, self._by_causes[1])
            for sign, factor in self._of_payoff(j):
                by_baseline[j][:] += paths.sums.k * (sign * d * score @ factor.T)
