"""The expected payoff under cause-specific hazards, and its exact derivatives.

One sum serves for both the prediction and the residual (the package's docstring has the symbols):

    V = the sum over s of k(s) f(s) C(s)

With C = 1, V is the prediction g. With a row's own history of censoring in C, its martingale
residual is k(T) dN_1 / G(T) - V; docs/methods.md derives that. This form needs no Q(s), which would
take a pass over times and rows for each horizon: f and C are the same for all horizons.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, accumulate_lines
from pdtransport.engine.quantity import Quantity, with_joint_pull
from pdtransport.engine.survival.cells import Cell, partition
from pdtransport.engine.survival.follow_up import Hazard, Payoff, Probe, row_blocks
from pdtransport.engine.survival.paths import History, Losses, Paths, RowSum
from pdtransport.engine.survival.tails import PayoffSums
from pdtransport.engine.ticks import ticking

__all__ = ["Losses", "expected_payoff"]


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

    def groups() -> Iterator[tuple[Array, RowSum | _CellSum]]:
        for block in row_blocks(len(single), times):
            rows = single[block]
            history = None if losses is None else History.of_rows(losses, rows)
            yield rows, RowSum(Paths(scores[:, rows], baselines, sums), history)
        if losses is not None:
            for piece in (piece for cell in cells for piece in cell.pieces(times)):
                yield piece.rows, _CellSum(piece, baselines, sums, losses)

    def by_payoff(d: Array) -> Array:
        return np.sum([group.by_payoff(d[:, rows]) for rows, group in ticking(groups())], axis=0)

    if isinstance(payoff, Probe):
        return payoff.zeros(scores.shape[1], grid, by_payoff)

    slopes: Array | None = None  # V's in the scores, which serve every estimator and subgroup

    def pull(d: Array) -> list[Array]:
        nonlocal slopes
        summed = np.zeros((len(hazards), *value.shape)) if slopes is None else slopes
        by_baseline = [np.zeros((len(d), hazard.baseline.value.shape[1])) for hazard in hazards]
        for rows, group in ticking(groups()):
            if slopes is None:
                summed[..., rows] += group.slopes()
            group.pull(d[:, rows], by_baseline)
        slopes = summed  # only once it is whole, since a pull may be interrupted
        pairs = zip(slopes * d, by_baseline, strict=True)
        return [by_input for pair in pairs for by_input in pair]

    value = np.zeros((len(payoff.horizons), scores.shape[1]))
    for rows, group in ticking(groups()):
        value[:, rows] += group.value()
    return with_joint_pull(value, [factor for hazard in hazards for factor in hazard], pull)


class _CellSum:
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
        self.history = History.of(losses, cell.nodes[-1], stay * last[-1], stay)
        self.causes = Paths(cell.nodes[:, :: cell.counts[-1]], baselines, sums)

    @cached_property
    def paths(self) -> Paths:
        """S and f at every node."""
        return self.causes.at_scores(self.cell.nodes)

    def value(self) -> Array:
        """V, (horizons, rows)."""
        return self._interpolated(slopes=False)[0]

    def slopes(self) -> Array:
        """V's derivative in each score, (hazards, horizons, rows)."""
        return self._interpolated(slopes=True)

    def _interpolated(self, slopes: bool) -> Array:
        """[V], or V's derivative in each score; each (horizons, rows).

        Up to a horizon before the row's exit, V is that of the nodes. Up to a later one, it is the
        sum of line(s) f C over all times, less the final C times the sum of line(s) f past it.
        """
        nodes, sums = RowSum(self.paths, self.history), self.paths.sums
        starts = np.append(nodes.starts, len(sums.grid))  # the first place after each stretch
        staying = nodes.value()
        results = np.empty((len(self.cell.counts) if slopes else 1, len(staying), len(self.exits)))
        for block, bases in self.cell.bases(slopes):
            exits, exit_of_row = np.unique(self.exits[block], return_inverse=True)
            final, *totals = (table[exit_of_row] for table in self._after(nodes, exits, starts))
            has_left = sums.within[:, starts[self.exits[block] // 2]]
            early, late = ~has_left.all(axis=1), has_left.any(axis=1)  # horizons
            for result, basis in zip(results[..., block], bases, strict=True):
                result[early] = staying[early] @ basis.T
                left = sums.of_moments([np.einsum("rn,rn->r", total, basis) for total in totals])
                left = np.broadcast_to(left, result.shape)[late]
                left -= self.paths.tails.past_horizon[late] @ (final * basis).T
                result[late] = np.where(has_left[late], left, result[late])
        return results

    def _after(self, nodes: RowSum, exits: Array, starts: Array) -> Iterator[Array]:
        """For these exits: the final C, and each moment of f C over all times; (exits, nodes)."""
        stretch, censored = np.divmod(exits, 2)
        final = nodes.correction_by_stretch[stretch]
        lost = (censored == 1) & (stretch < len(nodes.starts))
        final[lost] -= self.history.inverse[stretch[lost]] / nodes.survival_after[stretch[lost]]
        yield final
        start = starts[stretch]
        moments = self.paths.tails.moments, nodes.corrected_tails.moments
        for plain, corrected in zip(*moments, strict=True):
            yield corrected[0] - corrected[start] + final * plain[start]

    def _shares(self, d: Array) -> History:
        """The nodes' history when each has the share d P of every row's; ``d`` is (rows,).

        V is linear in U and D. So the sum of d V over the rows is then the sum of V over the nodes.
        """
        losses, inverse, growth, _ = self.history
        leaving = self.cell.merged(d, self.exits, 2 * len(inverse))
        ended, censored = leaving[::2], leaving[1::2]
        at_risk = accumulate_lines((ended + censored)[::-1])[::-1] * inverse
        steps = at_risk.copy()
        steps[1:] -= (at_risk - ended * inverse)[:-1]
        return History(losses, at_risk, growth, steps)

    def _of_causes(self, shares: History) -> RowSum:
        """V as the causes see it, to which nodes that differ only in censoring's score are one."""
        steps = shares.steps.reshape(len(shares.steps), -1, self.cell.counts[-1]).sum(axis=2)
        return RowSum(self.causes, shares._replace(steps=steps))

    def by_payoff(self, d: Array) -> Array:
        """The derivative of the sum of d V in k(s), (1, times)."""
        nodes = self._of_causes(self._shares(d[0]))
        return nodes.by_payoff(np.ones((1, self.causes.scores.shape[1])))

    def pull(self, d: Array, by_baseline: Sequence[Array]) -> None:
        """Add the derivatives of the sum of d V to each hazard's ``by_baseline``."""
        is_common = (d == d[0]).all()  # to all horizons, as is usual
        for horizons in np.ones((1, len(d), 1)) if is_common else np.eye(len(d))[..., None]:
            shares = self._shares(d[horizons.argmax()])
            RowSum(self.paths, shares).pull_censoring(horizons, by_baseline[-1])
            self._of_causes(shares).pull_causes(horizons, by_baseline)
