"""The expected payoff under cause-specific hazards, and its exact derivatives.

One sum serves for both the prediction and the residual (the package's docstring has the symbols):

    V = the sum over s of k(s) f(s) C(s)

With C = 1, V is the prediction g. With a row's own history of censoring in C, its martingale
residual is k(T) dN_1 / G(T) - V; docs/methods.md derives that. This form needs no Q(s), which would
take a pass over times and rows for each horizon: f and C are the same for all horizons.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, accumulate_lines
from pdtransport.engine.quantity import Quantity, with_joint_pull
from pdtransport.engine.survival.censoring import Censoring
from pdtransport.engine.survival.follow_up import Hazard, Payoff, row_blocks
from pdtransport.engine.survival.tails import PayoffSums, Tails, sum_over_rows

# Stands for 1 - h = 0. C divides by S and f multiplies by it, so it cancels where 0 would not.
_LEAST_SURVIVAL = 1e-30


class Losses(NamedTuple):
    """The censoring that enters C.

    G is constant between the ``times`` at which censoring occurs. So the grid of ``censoring`` has
    one place for each such stretch: one that ends at each of the times, and one after the last.
    """

    censoring: Censoring
    times: Array


def expected_payoff(
    causes: Sequence[Hazard], grid: Array, payoff: Payoff, losses: Losses | None = None
) -> Quantity:
    """V = the sum over s of k(s) f(s) C(s), (horizons, rows); without ``losses``, C is 1.

    The cause of interest is the first of ``causes``, whose baselines are on ``grid``. Rows are
    taken a block at a time, and the pull computes each block again, so memory stays bounded.
    """
    scores = np.vstack([cause.score.value for cause in causes])
    baselines = np.vstack([cause.baseline.value for cause in causes])
    sums = PayoffSums(payoff, grid)
    hazards = list(causes)
    blocks: Sequence[slice | Array]
    if losses is None:
        blocks = list(row_blocks(scores.shape[1], len(grid)))
    else:
        hazards.append(losses.censoring.hazard)
        blocks = list(losses.censoring.row_blocks(len(grid)))

    def paths(rows: slice | Array) -> _Paths:
        history = None if losses is None else _CensoringHistory(losses, grid, np.asarray(rows))
        return _Paths(scores[:, rows], baselines, history)

    def pull(d: Array) -> list[Array]:
        by_score = np.empty((len(hazards), *d.shape))
        by_baseline = [np.zeros((len(d), hazard.baseline.value.shape[1])) for hazard in hazards]
        for rows in blocks:
            by_score[..., rows] = paths(rows).pull(d[:, rows], sums, by_baseline)
        return [by_input for pair in zip(by_score, by_baseline, strict=True) for by_input in pair]

    value = np.empty((len(payoff.horizons), scores.shape[1]))
    for rows in blocks:
        value[:, rows] = sums.to_horizon(paths(rows).corrected_density)
    return with_joint_pull(value, [factor for hazard in hazards for factor in hazard], pull)


class _CensoringHistory:
    """U and 1 / (1 - c) for a block of rows, each (stretches, rows), and the C that they give.

    A stretch lies between two times of censoring (see ``Losses``). Those after the first in which
    none of these rows is at risk are left out, since U stays 0.
    """

    def __init__(self, losses: Losses, grid: Array, rows: Array) -> None:
        self.censoring = losses.censoring
        self.rows = rows
        self.inverse, self.growth = self.censoring.inverse_and_growth(rows)
        times = losses.times[: len(self.growth) - 1]
        self.starts = np.searchsorted(grid, times, "right")  # the first place after each censoring
        self.stretch = np.searchsorted(times, grid)  # in which each time of the grid lies

    def correction(self, survival_after: Array) -> Array:
        """C = 1 + the sum of D(r) / S(r+) over earlier censoring times r, (stretches, rows).

        ``survival_after`` is S(r+), (stretches - 1, rows).
        """
        follow = self.censoring.follow
        last = follow.last[self.rows]
        steps = np.empty(self.inverse.shape)
        steps[0] = 1
        np.subtract(self.inverse[1:], self.inverse[:-1], out=steps[1:])
        ended = np.flatnonzero(follow.event[self.rows] & (last < len(steps)))
        steps[last[ended], ended] = 0  # U falls to 0 at an event too, but D leaves that out
        steps[1:] /= survival_after
        return accumulate_lines(steps)


class _Paths:
    """h_1, S, f and C over time for a block of rows, each (times, rows), and V's derivatives.

    ``scores`` are (causes, rows) and ``baselines`` (causes, times). Where their products add up to
    H > 1, each cause's hazard is its product over H.
    """

    def __init__(self, scores: Array, baselines: Array, history: _CensoringHistory | None) -> None:
        self.scores = scores
        self.baselines = baselines
        self.history = history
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
        if history is not None:
            self.survival_after = self.survival[history.starts]  # S(r+) at each censoring time r
            if not self.survival[-1].all():  # S underflows only after a row has left, where D is 0
                self.survival_after[self.survival_after == 0] = 1
            self.correction_by_stretch = history.correction(self.survival_after)
            self.correction = self.correction_by_stretch[history.stretch]  # C

    @cached_property
    def corrected_density(self) -> Array:
        """f C, whose sum with k is V."""
        return self.density if self.history is None else self.density * self.correction

    def pull(self, d: Array, sums: PayoffSums, by_baseline: Sequence[Array]) -> Array:
        """Pass ``d``, (horizons, rows), back to the hazards: the causes', and then censoring's.

        The derivatives for the scores are returned, (hazards, horizons, rows), and those for the
        baselines are added to ``by_baseline``. With a_j(s) = baseline_j(s) score_j,

            dV / da_j(s) = k(s) S(s) C(s) I(j = 1) - C(s) L(s) / (1 - h(s))    where H <= 1
            dV / da_j(s) = k(s) S(s) C(s) (I(j = 1) - h_1(s)) / H              where H > 1

        A score's derivative sums this times the baseline over times, and a baseline's sums it
        times the score over rows.
        """
        tails = Tails(self.density, sums)
        by_score = np.zeros((len(by_baseline), *d.shape))
        # The factors of k(s) I(j = 1), of -L(s) and of -k(s) in the formulas above.
        if self.history is None:
            gain, depletion = self.survival[:-1], 1 / self.no_event
        else:
            gain, depletion = self.survival[:-1] * self.correction, self.correction / self.no_event
        dilution = None
        if self.divisor is not None:
            capped = self.divisor > 1
            depletion[capped] = 0
            gain = gain / self.divisor
            dilution = gain * self.hazard * capped
        for j, (score, baseline) in enumerate(zip(self.scores, self.baselines, strict=True)):
            by_score[j] = -tails.over_times(depletion * baseline[:, None])
            by_baseline[j][:] -= tails.over_rows(d * score, depletion)
            for sign, factor in ((1, gain if j == 0 else None), (-1, dilution)):
                if factor is not None:
                    by_score[j] += sign * sums.to_horizon(factor * baseline[:, None])
                    by_baseline[j][:] += sign * sums.k * sum_over_rows(d * score, factor)
        if self.history is not None and len(self.history.starts):
            self._pull_censoring(self.history, d, tails, by_score[-1], by_baseline[-1])
        return by_score * d

    def _pull_censoring(
        self,
        history: _CensoringHistory,
        d: Array,
        tails: Tails,
        by_score: Array,
        by_baseline: Array,
    ) -> None:
        """Add the derivatives for censoring's score (not yet times ``d``) and for its baseline.

        c(r) multiplies every later U by 1 / (1 - c(r)). So for a row that is followed beyond r,

            dV / dc(r) = [(U(r) / S(r+) - C(r)) L(r) + L_C(r)] / (1 - c(r))

        where L_C(r) is the sum of k f C over the times after r. For any other row it is 0.
        """
        hazard = history.censoring.hazard
        growth = history.growth[:-1]
        score = hazard.score.value[0, history.rows]
        baseline = hazard.baseline.value[0, : len(growth)]
        factor_of_tail = history.inverse[:-1] / self.survival_after
        factor_of_tail -= self.correction_by_stretch[:-1]
        factor_of_tail *= growth
        corrected_tails = Tails(self.corrected_density, tails.sums)
        for tail, factor in ((tails, factor_of_tail), (corrected_tails, growth)):
            by_baseline[:, : len(growth)] += tail.over_rows(d * score, factor, history.starts)
            if hazard.score.inputs:  # without covariates, the score is a constant
                by_score += tail.over_times(factor * baseline[:, None], history.starts)
