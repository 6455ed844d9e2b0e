"""V and its derivatives for the rows of a cell, from tables at its nodes.

The package's docstring has the symbols. With the order of summation changed, V is the sum of
D(r) Q(r) over the times of censoring r before the horizon, and over the start, where D is 1. Let
L*(r) be the sum of k*(s) f(s) over all times after r. Then Q(r) = (L*(r) - L*(horizon)) / S(r+), so

    V = W - C L*(horizon),    where W sums D L* / S and C sums D / S

over those r. Neither running sum depends on the horizon, except for where it stops: W is kept as
its moments (see ``PayoffSums``). D depends only on censoring's score, and S and L* only on the
causes'. So a table is (stretches, A, B), for A nodes of the causes and B of censoring, or has only
one of those two axes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdtransport.arrays import Array, accumulate_lines
from pdtransport.engine.survival.cells import Cell
from pdtransport.engine.survival.paths import History, Losses, Paths, RowSum
from pdtransport.engine.survival.tails import PayoffSums


class NodeSum:
    """V for the rows of a cell, whose nodes stay at risk until its last row leaves.

    A row's W and C are interpolated from theirs until its own exit, and constant from then on.
    """

    def __init__(self, cell: Cell, baselines: Array, sums: PayoffSums, losses: Losses) -> None:
        self.cell = cell
        self.sums = sums
        follow = losses.censoring.follow
        last = follow.last[cell.rows]
        # Each row's exit: twice its last stretch, plus 1 if it is censored there.
        self.exits = 2 * (last - 1) + ~follow.event[cell.rows]
        b = cell.counts[-1]
        self.scores = cell.nodes[-1, :b]  # of censoring, (B,)
        # The nodes leave as by an event, so that their D has no loss at the end.
        self.history = History.of(losses, self.scores, np.full(b, last[-1]), np.ones(b, dtype=bool))
        self.causes = Paths(cell.nodes[:, ::b], baselines, sums)
        times = losses.times[: len(self.history.steps) - 1]
        starts = np.append(0, np.searchsorted(sums.grid, times, "right"))  # of each stretch
        self.stops = np.maximum(np.searchsorted(starts, sums.ends) - 1, 0)  # each horizon's stretch
        survival = self.causes.survival[starts]
        survival[survival < np.finfo(float).tiny] = 1  # it underflows only after all have left
        tails = (moment[starts] for moment in self.causes.tails.moments)
        # What multiplies D in C, and in each moment of W; (stretches, A, 1).
        self.factors = [(numerator / survival)[..., None] for numerator in (1, *tails)]

    def _running(self, steps: Array) -> list[Array]:
        """The running sums: C and the moments of W, each (stretches, A, B). ``steps`` are D."""
        tables = [factor * steps for factor in self.factors]
        for table in tables:
            accumulate_lines(table.reshape(len(table), -1))
        return tables

    def _at_horizons(self, running: Sequence[Array]) -> Array:
        """V = W - C L*(horizon) at the nodes, (horizons, A, B), from the running sums."""
        correction, *moments = (table[self.stops] for table in running)
        total = self.sums.of_moments([moment.reshape(len(moment), -1) for moment in moments])
        past = self.causes.tails.past_horizon[..., None]
        return total.reshape(correction.shape) - correction * past

    def _at_exits(self, running: Sequence[Array], exits: Array) -> list[Array]:
        """The running sums as they end for some rows, (rows, A, B). Censoring adds D = -U."""
        distinct, exit_of_row = np.unique(exits, return_inverse=True)
        stretch, censored = np.divmod(distinct, 2)
        following = np.minimum(stretch + 1, len(self.history.steps) - 1)
        lost = (censored[:, None] * self.history.inverse[stretch])[:, None]
        pairs = zip(running, self.factors, strict=True)
        return [(table[stretch] - factor[following] * lost)[exit_of_row] for table, factor in pairs]

    def value(self) -> Array:
        """V, (horizons, rows)."""
        return self._interpolated(slopes=False)[0]

    def slopes(self) -> Array:
        """V's derivative in each score, (hazards, horizons, rows)."""
        return self._interpolated(slopes=True)

    def _interpolated(self, slopes: bool) -> Array:
        """V as (1, horizons, rows) or, with ``slopes``, its derivative in each score.

        A row that is followed to a horizon takes the nodes' V there. One that leaves before takes
        the V of their running sums at its exit.
        """
        running = self._running(self.history.steps[:, None])
        staying = self._at_horizons(running).reshape(len(self.stops), -1)
        results = np.empty((len(self.cell.counts) if slopes else 1, len(self.exits), len(staying)))
        for block, bases in self.cell.bases(slopes):
            final = self._at_exits(running, self.exits[block])
            stays = self.exits[block] // 2 >= self.stops[:, None]  # (horizons, rows)
            reached = stays.any(axis=1)
            for result, basis in zip(results, bases, strict=True):
                correction, *moments = (
                    np.einsum("rab,rab->ar", table, basis.reshape(table.shape)) for table in final
                )
                total = self.sums.of_moments([moment.sum(axis=0) for moment in moments])
                values = total - self.causes.tails.past_horizon @ correction
                followed = staying[reached] @ basis.T
                values[reached] = np.where(stays[reached], followed, values[reached])
                result[block] = values.T
        return results.swapaxes(1, 2)

    def _shares(self, d: Array) -> tuple[Array, Array]:
        """U and D, (stretches, A, B), when each node has the share d P of every row's.

        ``d`` is (rows,). V is linear in U and D, so the sum of d V over the rows is then the sum of
        V over the nodes.
        """
        inverse = self.history.inverse[:, None]
        leaving = self.cell.merged(d, self.exits, 2 * len(inverse))
        at_risk = leaving[::2] + leaving[1::2]
        accumulate_lines(at_risk[::-1])
        at_risk = at_risk.reshape(len(inverse), -1, len(self.scores))
        at_risk *= inverse
        steps = at_risk.copy()
        steps[1:] -= at_risk[:-1]
        steps[1:] += leaving[:-2:2].reshape(steps[1:].shape) * inverse[:-1]  # events are no losses
        return at_risk, steps

    def _of_causes(self, steps: Array) -> RowSum:
        """V for each of the A nodes of the causes, with D summed over the B nodes of censoring."""
        return RowSum(self.causes, self.history._replace(steps=steps.sum(axis=2)))

    def by_payoff(self, d: Array) -> Array:
        """The derivative of the sum of d V in k(s), (1, times)."""
        nodes = self._of_causes(self._shares(d[0])[1])
        return nodes.by_payoff(np.ones((1, self.causes.scores.shape[1])))

    def _by_censoring(self, at_risk: Array, steps: Array) -> Array:
        """The derivative of the nodes' total V in censoring's baseline, (horizons, stretches - 1).

        c(r) multiplies every later U by 1 / (1 - c(r)). So for r before the horizon,

            dV / dc(r) = [U(r+) Q(r) + V - the terms of V up to r] / (1 - c(r))
        """
        running = self._running(steps)
        growth = self.history.growth[:-1] * self.scores
        correction, *moments = (
            factor[1:, :, 0] * np.einsum("jab,jb->ja", at_risk[1:], growth)
            - np.einsum("jab,jb->ja", table[1:], growth)
            for table, factor in zip(running, self.factors, strict=True)
        )
        # V / (1 - c), and the two other terms in the form W - C L*(horizon).
        by_horizon = [self._at_horizons(running).sum(axis=1), -self.causes.tails.past_horizon]
        total = np.hstack(by_horizon) @ np.hstack([growth, correction]).T
        total += self.sums.of_moments([moment.sum(axis=1) for moment in moments])
        total[np.arange(len(growth)) >= self.stops[:, None]] = 0
        return total

    def pull(self, d: Array, by_baseline: Sequence[Array]) -> None:
        """Add the derivatives of the sum of d V to each hazard's ``by_baseline``.

        ``d`` is (horizons, rows), or (1, rows) if it is the same for all.
        """
        # A line of d counts for its own horizon alone or, if it is the only one, for all.
        for line, horizons in zip(d, np.eye(len(d))[..., None], strict=True):
            at_risk, steps = self._shares(line)
            by_baseline[-1][:, : len(steps) - 1] += horizons * self._by_censoring(at_risk, steps)
            self._of_causes(steps).pull_causes(horizons, by_baseline)
