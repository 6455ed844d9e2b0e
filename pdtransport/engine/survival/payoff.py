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

from pdtransport.arrays import Array, accumulate_lines
from pdtransport.engine.quantity import Quantity, with_joint_pull
from pdtransport.engine.survival.cells import Cell, partition
from pdtransport.engine.survival.censoring import Censoring, inverse_and_growth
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

    def groups() -> Iterator[tuple[Array, _Paths | _CellPaths]]:
        for block in row_blocks(len(single), times):
            rows = single[block]
            history = None if losses is None else _History.of_rows(losses, rows)
            yield rows, _Paths(scores[:, rows], baselines, sums, history)
        if losses is not None:
            for piece in (piece for cell in cells for piece in cell.pieces(times)):
                yield piece.rows, _CellPaths(piece, baselines, sums, losses)

    def pull(d: Array) -> list[Array]:
        by_score = np.zeros((len(hazards), *d.shape))
        by_baseline = [np.zeros((len(d), hazard.baseline.value.shape[1])) for hazard in hazards]
        for rows, paths in groups():
            by_score[..., rows] += paths.pull(d[:, rows], by_baseline)
        by_score *= d
        return [by_input for pair in zip(by_score, by_baseline, strict=True) for by_input in pair]

    value = np.zeros((len(payoff.horizons), scores.shape[1]))
    for rows, paths in groups():
        value[:, rows] += paths.value()
    return with_joint_pull(value, [factor for hazard in hazards for factor in hazard], pull)


class _History(NamedTuple):
    """What censoring did to some rows or nodes, in tables of (stretches, columns).

    A stretch lies between two times of censoring (see ``Losses``). Those after the first in which
    nobody here is at risk are left out, since U stays 0.
    """

    losses: Losses
    inverse: Array  # U
    growth: Array  # 1 / (1 - c) for those who are followed beyond the stretch, and otherwise 0
    steps: Array  # U at the start, and then D at the time of censoring before each stretch

    @classmethod
    def of(cls, losses: Losses, score: Array, last: Array, event: Array) -> _History:
        """From each column's score of censoring, stretches at risk, and whether it has an event."""
        inverse, growth = inverse_and_growth(losses.censoring.exits.baseline, score, last)
        steps = np.empty(inverse.shape)
        steps[0] = 1
        np.subtract(inverse[1:], inverse[:-1], out=steps[1:])
        ended = np.flatnonzero(event & (last < len(steps)))
        steps[last[ended], ended] = 0  # U falls to 0 at an event too, but D leaves that out
        return cls(losses, inverse, growth, steps)

    @classmethod
    def of_rows(cls, losses: Losses, rows: Array) -> _History:
        follow, score = losses.censoring.follow, losses.censoring.hazard.score.value[0]
        return cls.of(losses, score[rows], follow.last[rows], follow.event[rows])


class _CellPaths:
    """V and its derivatives for the rows of a cell, from the paths of its nodes.

    The nodes stay at risk until the cell's last row leaves. A row's C is theirs until its own exit,
    and constant from then on.
    """

    def __init__(self, cell: Cell, baselines: Array, sums: PayoffSums, losses: Losses) -> None:
        self.cell = cell
        follow = losses.censoring.follow
        last = follow.last[cell.rows]
        self.exits = 2 * (last - 1) + ~follow.event[cell.rows]  # by stretch, and then by status
        stay = np.ones(cell.nodes.shape[1], dtype=bool)
        self.history = _History.of(losses, cell.nodes[-1], stay * last[-1], stay)
        self.paths = _Paths(cell.nodes, baselines, sums, self.history)

    def value(self) -> Array:
        """V, (horizons, rows)."""
        return self._interpolated(slopes=False)[0]

    def _interpolated(self, slopes: bool) -> Array:
        """[V], or V's derivative in each score; each (horizons, rows).

        Up to a horizon before the row's exit, V is that of the nodes. Up to a later one, it is the
        sum of line(s) f C over all times, less the final C times the sum of line(s) f past it.
        """
        paths, sums = self.paths, self.paths.sums
        starts = np.append(paths.starts, len(sums.grid))  # the first place after each stretch
        staying = paths.value()
        results = np.empty((len(self.cell.counts) if slopes else 1, len(staying), len(self.exits)))
        for block, bases in self.cell.bases(slopes):
            exits, exit_of_row = np.unique(self.exits[block], return_inverse=True)
            final, *totals = (table[exit_of_row] for table in self._after(exits, starts))
            has_left = sums.within[:, starts[self.exits[block] // 2]]
            early, late = ~has_left.all(axis=1), has_left.any(axis=1)  # horizons
            for result, basis in zip(results[..., block], bases, strict=True):
                result[early] = staying[early] @ basis.T
                left = sums.of_moments([np.einsum("rn,rn->r", total, basis) for total in totals])
                left = np.broadcast_to(left, result.shape)[late]
                left -= paths.tails.past_horizon[late] @ (final * basis).T
                result[late] = np.where(has_left[late], left, result[late])
        return results

    def _after(self, exits: Array, starts: Array) -> Iterator[Array]:
        """For these exits: the final C, and each moment of f C over all times; (exits, nodes)."""
        paths = self.paths
        stretch, censored = np.divmod(exits, 2)
        final = paths.correction_by_stretch[stretch]
        lost = (censored == 1) & (stretch < len(paths.starts))
        final[lost] -= self.history.inverse[stretch[lost]] / paths.survival_after[stretch[lost]]
        yield final
        start = starts[stretch]
        for plain, corrected in zip(
            paths.tails.moments, paths.corrected_tails.moments, strict=True
        ):
            yield corrected[0] - corrected[start] + final * plain[start]

    def pull(self, d: Array, by_baseline: Sequence[Array]) -> Array:
        """Add the baselines' derivatives to ``by_baseline``, and return V's slope in each score.

        V is linear in U and D. So the sum of d V over rows is the sum of V over the nodes, when
        each node has the share d P of every row's history.
        """
        slopes = self._interpolated(slopes=True)
        losses, inverse, growth, _ = self.history
        is_common = (d == d[0]).all()  # to all horizons, as is usual
        for horizons in np.ones((1, len(d))) if is_common else np.eye(len(d)):
            leaving = self.cell.merged(d[horizons.argmax()], self.exits, 2 * len(inverse))
            ended, censored = leaving[::2], leaving[1::2]
            at_risk = accumulate_lines((ended + censored)[::-1])[::-1] * inverse
            steps = at_risk.copy()
            steps[1:] -= (at_risk - ended * inverse)[:-1]
            self.paths.follow(_History(losses, at_risk, growth, steps))
            self.paths.pull(horizons[:, None].repeat(inverse.shape[1], axis=1), by_baseline, False)
        return slopes


class _Paths:
    """h_1, S, f and C over time for some rows or nodes, each (times, rows), and V's derivatives.

    ``scores`` are (hazards, rows), with censoring's last, and ``baselines`` are (causes, times).
    Where the causes' products add up to H > 1, each cause's hazard is its product over H.
    """

    def __init__(
        self, scores: Array, baselines: Array, sums: PayoffSums, history: _History | None
    ) -> None:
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
        self.tails = self.corrected_tails = Tails(self.density, sums)
        self.history = history
        if history is not None:
            self.follow(history)

    def follow(self, history: _History) -> None:
        """Take C = 1 + the sum of D(r) / S(r+) over earlier times r from this history."""
        self.history = history
        times = history.losses.times[: len(history.steps) - 1]
        self.starts = np.searchsorted(self.sums.grid, times, "right")  # the first place after each
        self.survival_after = self.survival[self.starts]  # S(r+) at each censoring time r
        if not self.survival[-1].all():  # S underflows only after a row has left, where D is 0
            self.survival_after[self.survival_after == 0] = 1
        steps = history.steps.copy()
        steps[1:] /= self.survival_after
        self.correction_by_stretch = accumulate_lines(steps)
        self.correction = self.correction_by_stretch[np.searchsorted(times, self.sums.grid)]  # C
        self.corrected_tails = Tails(self.density * self.correction, self.sums)

    def value(self) -> Array:
        """V, (horizons, rows)."""
        return self.sums.to_horizon(self.corrected_tails.density)

    def pull(self, d: Array, by_baseline: Sequence[Array], slopes: bool = True) -> Array:
        """Pass ``d``, (horizons, rows), back to the hazards: the causes', and then censoring's.

        The derivatives for the baselines are added to ``by_baseline``. With ``slopes``, V's own in
        the scores are returned, (hazards, horizons, rows). With a_j(s) = baseline_j(s) score_j,

            dV / da_j(s) = k(s) S(s) C(s) I(j = 1) - C(s) L(s) / (1 - h(s))    where H <= 1
            dV / da_j(s) = k(s) S(s) C(s) (I(j = 1) - h_1(s)) / H              where H > 1

        A score's derivative sums this times the baseline over times, and a baseline's sums it
        times the score over rows.
        """
        tails, sums = self.tails, self.sums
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
        for j, (score, baseline) in enumerate(zip(self.scores, self.baselines, strict=False)):
            by_baseline[j][:] -= tails.over_rows(d * score, depletion)
            if slopes:
                by_score[j] = -tails.over_times(depletion * baseline[:, None])
            for sign, factor in ((1, gain if j == 0 else None), (-1, dilution)):
                if factor is not None:
                    by_baseline[j][:] += sign * sums.k * sum_over_rows(d * score, factor)
                if factor is not None and slopes:
                    by_score[j] += sign * sums.to_horizon(factor * baseline[:, None])
        if self.history is not None and len(self.starts):
            self._pull_censoring(self.history, d, by_score[-1] if slopes else None, by_baseline[-1])
        return by_score

    def _pull_censoring(
        self, history: _History, d: Array, by_score: Array | None, by_baseline: Array
    ) -> None:
        """Add V's derivative in censoring's score, and ``d`` times that in its baseline.

        c(r) multiplies every later U by 1 / (1 - c(r)). So for a row that is followed beyond r,

            dV / dc(r) = [(U(r+) / S(r+) - C(r+)) L(r) + L_C(r)] / (1 - c(r))

        where L_C(r) is the sum of k f C over the times after r. For any other row it is 0.
        """
        hazard = history.losses.censoring.hazard
        growth = history.growth[:-1]
        baseline = hazard.baseline.value[0, : len(growth)]
        factor_of_tail = history.inverse[1:] / self.survival_after
        factor_of_tail -= self.correction_by_stretch[1:]
        factor_of_tail *= growth
        for tail, factor in ((self.tails, factor_of_tail), (self.corrected_tails, growth)):
            by_baseline[:, : len(growth)] += tail.over_rows(
                d * self.scores[-1], factor, self.starts
            )
            if by_score is not None and hazard.score.varies:
                by_score += tail.over_times(factor * baseline[:, None], self.starts)
