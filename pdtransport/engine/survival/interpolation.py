"""A function of each row's Cox scores, for a million rows at the cost of a few hundred.

A prediction g depends on a row only through its scores exp(x'b_j), one for each cause. So within
each of the cells of ``cells.partition``,

    g(row) = the sum over nodes of P(row, node) g(node)

and the rows outside them are nodes themselves. A cell's nodes are fixed, so the derivative in the
coefficients b_j passes through P, and that in the baselines through g(node).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, row_dot
from pdtransport.engine.quantity import Pull, Quantity, join, with_joint_pull
from pdtransport.engine.sums import Weights, weighted_statistic
from pdtransport.engine.survival.cells import partition


class Score(NamedTuple):
    """One cause's Cox scores exp(x'b), given by the coefficients and the rows' terms."""

    coef: Quantity  # (1, 1, columns)
    x: Array  # (columns, rows)


class Nodes:
    """The scores at which to compute a function, and the way from there to every row.

    Compute the function at ``scores()``; then ``spread`` gives it for each row, and ``shares`` its
    weighted mean. The cells' nodes come first, followed by the rows that are computed exactly.
    ``baselines``, (causes, times), say where a hazard reaches 1 and the function has a kink.
    """

    def __init__(self, scores: Sequence[Score], baselines: Array) -> None:
        self._scores = scores
        self._values = np.exp(np.vstack([score.coef.value[0] @ score.x for score in scores]))
        cells, self._single = partition(self._values, [True] * len(scores), baselines)
        ends = [0, *itertools.accumulate(cell.nodes.shape[1] for cell in cells)]
        # Each cell, with the places of its nodes among all the nodes.
        self._cells = list(zip(cells, map(slice, ends, ends[1:]), strict=True))
        self._single_nodes = slice(ends[-1], None)

    def scores(self) -> list[Quantity]:
        """For each cause, exp(x'b) at the nodes; (1, nodes)."""
        scores = []
        for j, (coef, x) in enumerate(self._scores):
            values = self._values[j, self._single]
            single = Quantity(values, [(coef, _to_coefficients(x[:, self._single] * values))])
            scores.append(join([*(Quantity(cell.nodes[j]) for cell, _ in self._cells), single]))
        return scores

    def spread(self, values: Quantity) -> Quantity:
        """A function in every row, (horizons, rows), from its values at the nodes."""
        if not self._cells:
            return values

        def pull(d: Array) -> list[Array]:
            by_node, slopes = self._to_nodes(d)
            return [by_node, *(values.value[:, None] @ slope for slope in slopes)]

        inputs = [values, *(score.coef for score in self._scores)]
        return with_joint_pull(self._to_rows(values.value), inputs, pull)

    def shares(self, weights: Weights) -> Quantity:
        """Each node's share of the weight, sum(w P(node, row)) / sum(w); (1, nodes).

        The sum over nodes of these times a function is its weighted mean over the rows.
        """
        mass = weights.values.value.sum()
        shares, slopes = self._to_nodes(weights.values.value / mass)

        def by_weight(d: Array) -> Array:
            return self._to_rows((d - row_dot(d, shares)) / mass)

        inputs = [
            (score.coef, _to_coefficients(slope[0].T))
            for score, slope in zip(self._scores, slopes, strict=True)
        ]
        return weighted_statistic(weights, shares, by_weight, inputs)

    def _to_rows(self, values: Array) -> Array:
        """The sum over nodes of values(node) P(row, node): from (lines, nodes) to (lines, rows)."""
        n = self._values.shape[1]
        result = np.empty((len(values), n))
        start = 0
        for cell, nodes in self._cells:
            for _, (basis,) in cell.bases():
                np.matmul(values[:, nodes], basis.T, out=result[:, start : start + len(basis)])
                start += len(basis)
        result[:, start:] = values[:, self._single_nodes]
        order = np.concatenate([*(cell.rows for cell, _ in self._cells), self._single])
        place = np.empty(n, dtype=np.intp)
        place[order] = np.arange(n)
        for line in result:  # from cell after cell to the rows' own order
            line[:] = line.take(place)
        return result

    def _to_nodes(self, weights: Array) -> tuple[Array, list[Array]]:
        """The sum over rows of weights(row) P(row, node): from (lines, rows) to (lines, nodes).

        With it comes, for each cause, its derivative in that cause's coefficients: the sum of
        weights(row) score(row) x(row) dP / d score, (lines, nodes, columns).
        """
        sums = np.zeros((len(weights), self._single_nodes.start + len(self._single)))
        sums[:, self._single_nodes] = weights[:, self._single]
        slopes = [np.zeros((*sums.shape, len(score.x))) for score in self._scores]
        for cell, nodes in self._cells:
            for block, (basis,) in cell.bases():
                rows = cell.rows[block]
                w = weights[:, rows]
                sums[:, nodes] += w @ basis
                for slope, (_, x), score in zip(slopes, self._scores, cell.scores, strict=True):
                    by_coef = np.array([column.take(rows) for column in x]) * score[block]
                    slope[:, nodes] += basis.T @ (w[:, None] * by_coef).swapaxes(1, 2)
            for j, slope in enumerate(slopes):
                slope[:, nodes] = cell.on_slopes(j, slope[:, nodes].swapaxes(0, 1)).swapaxes(0, 1)
        return sums, slopes


def _to_coefficients(slopes: Array) -> Pull:
    """The pull to the coefficients b, from values whose derivatives in b are (columns, values)."""
    return lambda d: (d @ slopes.T)[:, None]
