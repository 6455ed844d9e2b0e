"""Sums over time for many rows, at the cost of a few: interpolation in the rows' scores.

A row enters every sum over time only through its scores, one for each hazard, and its exit. Within
a box of scores in which no hazard reaches 1, the sums are smooth in the scores. So they are
computed at the box's Chebyshev nodes, and each row takes the polynomial through those values:

    value(row) = the sum over nodes of P(row, node) value(node, the row's exit)

``partition`` takes the number of nodes from ``error_bounds``. It halves a box that would need too
many, and leaves the rows of a box that is too sparse to be summed one by one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.engine.survival import error_bounds
from pdtransport.engine.survival.follow_up import row_blocks

_MOST_POINTS = 40  # along one score; a box that needs more is halved
_LEAST_POINTS = 8  # along one score, in practice; a box with fewer rows than nodes is not halved
_LEAST_WIDTH = 0.02  # of a box, as a share of its greatest score, so that slopes keep their digits
_LATE_ROWS = 128  # once fewer are at risk, hazards of censoring are large and they go one by one
# Costs, in units of one row at one time when rows are summed one by one.
_NODE_COST = 2.0  # of one node at one time
_ROW_COST = 0.15  # of one node for one row
_CELL_COST = 30_000  # of a cell, whatever its size
_BASIS_SIZE = 1 << 16  # numbers in P for one block of rows, to stay in the processor's cache
_LEAST_BLOCK = 64  # rows, so that NumPy's cost for each call stays small


class _Rule(NamedTuple):
    """Interpolation at Chebyshev's points in [0, 1]."""

    points: Array
    to_lagrange: Array  # (polynomials, points): from Chebyshev's polynomials at a row to its P
    to_slopes: Array  # (polynomials, points): from those to the derivative of P


@cache
def _rule(count: int) -> _Rule:
    """The rule with ``count`` points."""
    from numpy.polynomial import chebyshev

    points = chebyshev.chebpts1(count)
    series = np.linalg.inv(chebyshev.chebvander(points, count - 1))
    slopes = np.zeros((count, count))
    slopes[: max(count - 1, 1)] = chebyshev.chebder(series, scl=2)
    return _Rule((points + 1) / 2, series, slopes)


def _chebyshev(x: Array, count: int) -> Array:
    """T_0(x), T_1(x), ... by T_k = 2 x T_(k-1) - T_(k-2); (rows, polynomials)."""
    twice = 2 * x
    basis = np.empty((count, len(x)))
    basis[0] = 1
    basis[1:2] = x
    for k in range(2, count):
        np.subtract(np.multiply(twice, basis[k - 1], out=basis[k]), basis[k - 2], out=basis[k])
    return basis.T


def _all_products(first: Array, second: Array) -> Array:
    """In each row, each value of ``first`` times each of ``second``, in the order of the nodes."""
    return np.einsum("ra,rb->rab", first, second).reshape(len(first), -1)


@dataclass(frozen=True)
class Cell:
    """Rows whose scores lie in one box, and the nodes that stand for them.

    A cell may hold only some of its box's nodes (see ``pieces``), and its results are then terms
    to be added to those of the others.
    """

    rows: Array  # in the order in which they leave
    scores: Array  # (hazards, rows)
    low: Array  # the box's lower corner, (hazards,)
    width: Array  # its sides, (hazards,)
    counts: tuple[int, ...]  # of points along each side
    held: range  # the points along the first side that are in this cell

    @cached_property
    def nodes(self) -> Array:
        """The scores at the nodes, (hazards, nodes)."""
        points = [_rule(count).points for count in self.counts]
        points[0] = points[0][self.held]
        unit = np.reshape(np.meshgrid(*points, indexing="ij"), (len(points), -1))
        return self.low[:, None] + self.width[:, None] * unit

    def pieces(self, times: int) -> Iterator[Cell]:
        """The cell with a few of its nodes at a time, so that tables of times by nodes fit."""
        nodes_per_point = math.prod(self.counts[1:])
        most_nodes = 2 * next(row_blocks(self.nodes.shape[1], times)).stop
        pieces = math.ceil(len(self.held) / max(1, most_nodes // nodes_per_point))
        for points in blocks(len(self.held), math.ceil(len(self.held) / pieces)):
            yield replace(self, held=self.held[points])

    def bases(self, slopes: bool = False) -> Iterator[tuple[slice, list[Array]]]:
        """Yield a block of the cell's rows, and a list that holds their P, (rows, nodes).

        With ``slopes``, the list holds P's derivative in each score instead. P is the product over
        the box's sides of the row's Lagrange polynomials along that side.
        """
        width = np.where(self.width > 0, self.width, 1)
        step = max(_LEAST_BLOCK, _BASIS_SIZE // self.nodes.shape[1])
        for outer in blocks(len(self.rows), step * math.ceil(_BASIS_SIZE / _MOST_POINTS / step)):
            x = (self.scores[:, outer] - self.low[:, None]) * (2 / width[:, None]) - 1
            values, derivatives = [], []
            for j, count in enumerate(self.counts):
                polynomials = _chebyshev(x[j], count)
                points = self.held if j == 0 else range(count)
                if not slopes or len(x) > 1:
                    values.append(polynomials @ _rule(count).to_lagrange[:, points])
                if slopes:
                    derivatives.append(polynomials @ (_rule(count).to_slopes[:, points] / width[j]))
            factors = [[*values[:j], d, *values[j + 1 :]] for j, d in enumerate(derivatives)]
            for inner in blocks(x.shape[1], step):
                products = [
                    reduce(_all_products, [side[inner] for side in sides])
                    for sides in factors or [values]
                ]
                yield slice(outer.start + inner.start, outer.start + inner.stop), products

    def on_slopes(self, side: int, sums: Array) -> Array:
        """From the sums over rows of y P, (nodes, ...), to those of y dP / d score, for any y.

        The score is that of one ``side``. P's derivative is a polynomial too, so it is interpolated
        exactly from the nodes.
        """
        rule = _rule(self.counts[side])
        slopes = _chebyshev(2 * rule.points - 1, len(rule.points)) @ rule.to_slopes
        by_side = sums.reshape(math.prod(self.counts[:side]), len(slopes), -1)
        return (slopes.T @ by_side).reshape(sums.shape) / self.width[side]

    def merged(self, weights: Array, places: Array, length: int) -> Array:
        """The sum of weights P over the rows at each of ``length`` places; (places, nodes).

        ``weights`` and ``places`` are on the cell's rows.
        """
        from scipy.sparse import csc_array

        sums = np.zeros((length, self.nodes.shape[1]))
        for block, (basis,) in self.bases():
            first, end = places[block].min(), places[block].max() + 1
            columns = weights[block], places[block] - first, np.arange(len(basis) + 1)
            sums[first:end] += csc_array(columns, (end - first, len(basis))) @ basis
        return sums


class Exits(NamedTuple):
    """The baseline hazard of censoring, and when each row leaves the risk set."""

    baseline: Array  # (times,)
    last: Array  # (rows,): a row is at risk at this many of those times


def partition(
    scores: Array, varies: Sequence[bool], baselines: Array, exits: Exits | None = None
) -> tuple[list[Cell], Array]:
    """The cells in which interpolation is accurate and saves time, and the rows outside them.

    ``scores``, (hazards, rows), are the causes' and then, with ``exits``, censoring's. ``varies``
    says which of them have derivatives. ``baselines`` are the causes', (causes, times); there may
    be none. Rows come in the order in which they leave.
    """
    n = scores.shape[1]
    order = np.arange(n) if exits is None else np.argsort(exits.last, kind="stable")
    times = max(baselines.shape[1], 0 if exits is None else len(exits.baseline))
    least_nodes = _LEAST_POINTS ** sum(varies)
    if not _pays(least_nodes, n, times) or not np.isfinite(scores.sum() + baselines.sum()):
        return [], order
    cells = []
    outside = np.ones(n, dtype=bool)
    pending = [order]
    if exits is not None:
        last = exits.last[order]
        pending = [order[(last > 0) & (last <= last[-min(_LATE_ROWS, n)])]]
    while pending:
        rows = pending.pop()
        if not len(rows) or not _pays(least_nodes, len(rows), times):
            continue
        inside = scores.take(rows, axis=1)
        high = inside.max(axis=1)
        low = np.minimum(inside.min(axis=1), high * (1 - _LEAST_WIDTH * np.array(varies)))
        causes = slice(len(baselines))
        growth = list(error_bounds.log_growth_of_survival(low[causes], high[causes], baselines))
        if exits is not None:
            passed = exits.baseline[: max(exits.last[rows[-1]] - 1, 0)]
            growth.append(error_bounds.log_growth_of_inverse(low[-1], high[-1], passed))
        counts = np.where(high > low, error_bounds.points_needed(np.array(growth)), 1)
        if counts.max() <= _MOST_POINTS and _pays(counts.prod(), len(rows), times):
            sides = tuple(map(int, counts))
            cells.append(Cell(rows, inside, low, high - low, sides, range(sides[0])))
            outside[rows] = False
            continue
        side, cut = _where_to_halve(low, high, counts, baselines)
        below = inside[side] < cut
        if below.any() and not below.all():
            pending += [rows[below], rows[~below]]
    return cells, order[outside[order]]


def _where_to_halve(low: Array, high: Array, counts: Array, baselines: Array) -> tuple[int, float]:
    """The side of a box that needs most points, or else the widest, and the score at which to cut.

    That is its geometric middle. But a single cause's hazard reaches 1 at the score 1 / baseline,
    where the sums have a kink, so the middle one of those is taken if the box has any.
    """
    side = np.lexsort((-low / high, counts))[-1]
    if side == 0 and len(baselines) == 1:
        steep = baselines[0, (baselines[0] * low[0] < 1) & (baselines[0] * high[0] > 1)]
        if len(steep):
            return side, 1 / np.sort(steep)[len(steep) // 2]
    return side, math.sqrt(low[side] * high[side])


def _pays(nodes: float, rows: int, times: int) -> bool:
    """Whether a cell of this size is quicker than its rows one by one."""
    return _CELL_COST + nodes * (_NODE_COST * times + _ROW_COST * rows) < rows * times
