"""1 / G(s|x): the weight with which a row still followed stands for those who were censored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, accumulate_before, accumulate_lines, blocks, tail_sums
from pdtransport.engine.quantity import Quantity, with_joint_pull
from pdtransport.engine.sums import Weights, weighted_statistic
from pdtransport.engine.survival.cells import Cell, Exits, partition
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, row_blocks
from pdtransport.engine.ticks import ticking

_CERTAIN = 1 - 1e-12  # a hazard of censoring above this is 1 but for rounding, and leaves G = 0
_SPAN = 64  # times whose pairs are taken in one matrix product
_EXITS = 256  # rows of a cell whose exits are taken in one matrix product


def inverse_and_growth(baseline: Array, score: Array, last: Array) -> tuple[Array, Array]:
    """U(s), and its growth: 1 / (1 - c(s)) where a row is followed beyond s, and otherwise 0.

    c(s) is ``baseline``, (times,), times ``score``, (rows,). Each row is at risk at the first
    ``last`` times. Both results are (times, rows), and end at the first time with nobody at risk.
    """
    baseline = baseline[: last.max() + 1]
    exits = slice(max(last.min() - 1, 0), None)  # before these times, every row stays
    times_left = last - np.arange(len(baseline))[exits, None]
    hazard = np.multiply.outer(baseline, score)
    hazard[exits] *= times_left > 1
    if baseline.max() * score.max() > _CERTAIN:  # as for a row that a resample left out
        np.minimum(hazard, _CERTAIN, out=hazard)
    growth = np.reciprocal(np.subtract(1, hazard, out=hazard), out=hazard)
    inverse = np.empty(growth.shape)
    inverse[0] = 1
    inverse[1:] = growth[:-1]
    accumulate_lines(inverse, np.multiply)
    inverse[exits] *= times_left > 0
    growth[exits] *= times_left > 1
    return inverse, growth


class _RowTable:
    """U(s) and its growth for some ``rows``, in tables of (times, columns), and sums over them.

    Here a column is a row; ``_NodeTable`` has the same sums where it is a node. A column has a
    ``score``, and is at risk at the first ``last`` times. Any ``values`` are such a table too.
    """

    def __init__(self, exits: Exits, rows: Array, score: Array, last: Array) -> None:
        self.rows = rows
        self.last = exits.last[rows]  # of each row
        self.score = score
        self.inverse, self.growth = inverse_and_growth(exits.baseline, score, last)
        self.length = len(self.growth)
        self.baseline = exits.baseline[: self.length]

    def log_slope(self) -> Array:
        """d log U(s) / d score: the sum of baseline(r) / (1 - c(r)) over r before s."""
        slope = np.zeros(self.growth.shape)
        np.multiply(self.growth[:-1], self.baseline[:-1, None], out=slope[1:])
        return accumulate_lines(slope)

    def at_exit(self, values: Array) -> Array:
        """Each row's value at the last time at which it is at risk; (rows,)."""
        return values[np.maximum(self.last - 1, 0), np.arange(len(self.rows))]

    def weighted(self, w: Array) -> Array:
        """U times the weight at risk that each column stands for; ``w`` is on all rows."""
        return self.inverse * w[self.rows]

    def while_at_risk(self, d: Array, values: Array) -> Array:
        """The sum of d(s) values(s) over each row's times at risk; (lines, rows)."""
        return d[:, : self.length] @ values

    def while_followed(self, d: Array, values: Array) -> Array:
        """The sum of d(row) values(s) over the rows followed beyond each time; (lines, times)."""
        return d @ values.T


class _NodeTable(_RowTable):
    """A table of U whose columns are a cell's nodes, which stay until its last row leaves.

    Sums go by blocks of rows. The times before any row of a block leaves are summed at the nodes,
    and only the few at which they leave are interpolated to the rows.
    """

    def __init__(self, exits: Exits, cell: Cell) -> None:
        self.cell = cell
        score = cell.nodes[0]
        super().__init__(exits, cell.rows, score, np.full(len(score), exits.last[cell.rows[-1]]))

    def _blocks(self, last: Array) -> Iterator[tuple[slice, Array, slice, Array]]:
        """Yield a block of rows, its P, the times at which they leave, and who stays at each.

        A row stays for the first ``last`` times. P is (rows, nodes), and who stays (times, rows).
        """
        for block, (basis,) in self.cell.bases():
            for inner in blocks(len(basis), _EXITS):
                rows = slice(block.start + inner.start, block.start + inner.stop)
                times = slice(last[rows.start], last[rows.stop - 1])
                stays = np.arange(times.start, times.stop)[:, None] < last[rows]
                yield rows, basis[inner], times, stays

    def at_exit(self, values: Array) -> Array:
        places = self.last - 1
        sums = [
            np.einsum("rn,rn->r", values[places[b]], basis) for b, (basis,) in self.cell.bases()
        ]
        return np.concatenate(sums)

    def weighted(self, w: Array) -> Array:
        leaving = self.cell.merged(w[self.rows], self.last, self.length + 1)
        return self.inverse * accumulate_lines(leaving[::-1])[-2::-1]

    def while_at_risk(self, d: Array, values: Array) -> Array:
        sums = np.empty((len(d), len(self.rows)))
        earlier = np.zeros((len(d), len(self.score)))  # the sum at the nodes, before ``done``
        done = 0
        for rows, basis, times, stays in self._blocks(self.last):
            earlier += d[:, done : times.start] @ values[done : times.start]
            done = times.start
            sums[:, rows] = earlier @ basis.T + d[:, times] @ (values[times] @ basis.T * stays)
        return sums

    def while_followed(self, d: Array, values: Array) -> Array:
        sums = np.zeros((len(d), self.length))
        later = np.zeros((len(d), len(self.score)))  # the sum of d P over the later blocks
        done = self.length
        for rows, basis, times, stays in reversed(list(self._blocks(self.last - 1))):
            sums[:, times.start : done] += later @ values[times.start : done].T
            done = times.start
            sums[:, times] += d[:, rows] @ (values[times] @ basis.T * stays).T
            later += d[:, rows] @ basis
        sums[:, :done] += later @ values[:done].T
        return sums


@dataclass(frozen=True)
class Censoring:
    """Some rows' follow-up, and their hazard of censoring c(s) = baseline(s) score, on one grid.

    G(s) is the product of 1 - c over the times before s, and U(s) is 1 / G(s) while a row is at
    risk and 0 afterwards. Every derivative here follows from

        dU(s) / dc(r) = U(s) / (1 - c(r)), for r before s.
    """

    follow: FollowUp
    hazard: Hazard

    @property
    def exits(self) -> Exits:
        """The baseline, and when each row leaves."""
        return Exits(self.hazard.baseline.value[0], self.follow.last)

    @cached_property
    def _partition(self) -> tuple[list[Cell], Array]:
        score = self.hazard.score
        return partition(score.value, [score.varies], np.empty((0, 0)), self.exits)

    def _tables(self) -> Iterator[_RowTable]:
        """U for all rows, a cell or a block of rows at a time."""
        cells, single = self._partition
        for cell in cells:
            yield _NodeTable(self.exits, cell)
        for block in row_blocks(len(single), self.follow.length):
            rows = single[block]
            score = self.hazard.score.value[0, rows]
            yield _RowTable(self.exits, rows, score, self.follow.last[rows])

    def first_certain(self, present: Array) -> int | None:
        """The first place of the grid at which c is 1 for a row that is followed beyond it.

        Only the rows marked ``present`` count. None means that all of them have a finite U.
        """
        score, baseline = (factor.value[0] for factor in self.hazard)
        greatest = np.zeros(self.follow.length + 1)  # score, by the value of ``last``
        np.maximum.at(greatest, self.follow.last, score * present)
        followed_beyond = np.maximum.accumulate(greatest[:1:-1])[::-1]  # greatest score, by place
        certain = followed_beyond * baseline[:-1] > _CERTAIN
        return int(certain.argmax()) if certain.any() else None

    def at_exit(self) -> Quantity:
        """1 / G(T), where T is the last time at which a row is at risk; (1, rows).

        Its derivative in c(r) is 1 / (G(T) (1 - c(r))), for r before T.
        """
        score, baseline = (factor.value[0] for factor in self.hazard)
        value = np.empty(len(score))
        for table in ticking(self._tables()):
            value[table.rows] = table.at_exit(table.inverse)

        def pull(d: Array) -> tuple[Array, Array]:
            by_score = np.empty(d.shape)
            by_baseline = np.zeros((len(d), len(baseline)))
            for table in ticking(self._tables()):
                by_log = d[:, table.rows] * value[table.rows]
                by_score[:, table.rows] = by_log * table.at_exit(table.log_slope())
                by_log *= score[table.rows]
                by_baseline[:, : table.length] += table.while_followed(by_log, table.growth)
            return by_score, by_baseline

        return with_joint_pull(value[None], self.hazard, pull)

    def at_risk(self, weights: Weights) -> Quantity:
        """The risk set with weights w / G: at each time, the sum of w U(s) over rows; (1, times).

        The derivative at s is U(s) in a row's w, and w U(s) / (1 - c(r)) in its c(r), for r
        before s.
        """
        w = weights.values.value[0]
        baseline = self.hazard.baseline.value[0]
        value = np.zeros(len(baseline))
        for table in ticking(self._tables()):
            value[: table.length] += table.weighted(w).sum(axis=1)

        def by_weight(d: Array) -> Array:
            derivative = np.empty((len(d), len(w)))
            for table in ticking(self._tables()):
                derivative[:, table.rows] = table.while_at_risk(d, table.inverse)
            return derivative

        def pull(d: Array) -> tuple[Array, Array]:
            by_score = np.empty((len(d), len(w)))
            by_baseline = np.zeros(d.shape)
            for table in ticking(self._tables()):
                by_score[:, table.rows] = table.while_at_risk(d, table.inverse * table.log_slope())
                # The baseline at r needs every later s: those in its own span pair by pair, and
                # those in later spans through their running sum of d(s) w U(s).
                growth = table.growth * table.score
                weighted = table.weighted(w)
                later = np.zeros((len(d), len(table.score)))
                for span in reversed(list(blocks(table.length, _SPAN))):
                    pairs = np.triu(growth[span] @ weighted[span].T, 1)
                    by_baseline[:, span] += later @ growth[span].T + d[:, span] @ pairs.T
                    later += d[:, span] @ weighted[span]
            return by_score * w, by_baseline

        # A quantity of 0, which only carries the derivative on to the score and the baseline.
        through_hazard = with_joint_pull(np.zeros((1, len(baseline))), self.hazard, pull)
        return weighted_statistic(weights, value, by_weight, [(through_hazard, lambda d: d)])


def uncensored(hazard: Quantity) -> Quantity:
    """G0(s), the product of 1 - c over the times before s, for a c without covariates; (1, times).

    Its derivative in c(r) is -G0(s) / (1 - c(r)), for r before s.
    """
    kept = 1 - np.minimum(hazard.value, 1)
    value = accumulate_before(kept, np.multiply)
    return Quantity(value, [(hazard, lambda d: -tail_sums(d * value) / np.where(kept, kept, 1))])
