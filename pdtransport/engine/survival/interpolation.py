"""A function of each row's Cox scores, for a million rows at the cost of a few hundred.

A prediction depends on a row only through one score for each cause. The log scores are cut into
cells in which it is smooth; there a Chebyshev polynomial through a few nodes equals it to rounding
error. Rows in sparse cells, or in one where a hazard reaches 1, are their own nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, blocks, row_dot
from pdtransport.engine.quantity import Pull, Quantity, join, jointly
from pdtransport.engine.sums import Weights, summed

_DEGREE = 17  # nodes along each cause, for cells that are at most 1 wide
_CROWDED = 3  # rows for each node, above which a cell is interpolated
_CHUNK = 1 << 16  # numbers in a basis


class Score(NamedTuple):
    """exp(coef x)"""

    coef: Quantity  # (1, 1, columns)
    x: Array  # (columns, rows)


class _Cell(NamedTuple):
    rows: Array
    low: Array  # by cause
    width: Array
    nodes: slice


@cache
def _rules(causes: int) -> tuple[Array, Array, Array]:
    """The nodes in a unit cell; from values there to coefficients; and to each slope's."""
    from numpy.polynomial import chebyshev

    points, eye = chebyshev.chebpts1(_DEGREE), np.eye(_DEGREE)
    inverse = np.linalg.inv(chebyshev.chebvander(points, _DEGREE - 1)).T
    slope = np.vstack([chebyshev.chebder(eye), np.zeros(_DEGREE)]).T
    nodes = np.reshape(np.meshgrid(*[(points + 1) / 2] * causes, indexing="ij"), (causes, -1))
    slopes = [
        reduce(np.kron, [inverse @ slope if i == j else inverse for i in range(causes)])
        for j in range(causes)
    ]
    return nodes, reduce(np.kron, [inverse] * causes), 2 * np.array(slopes)


def _chebyshev(x: Array) -> Array:
    basis, twice = np.empty((_DEGREE, len(x))), 2 * x
    basis[0], basis[1] = 1, x
    for k in range(2, _DEGREE):
        np.subtract(np.multiply(twice, basis[k - 1], out=basis[k]), basis[k - 2], out=basis[k])
    return basis


class Nodes:
    """``baselines`` (causes, times) say where a hazard reaches 1."""

    def __init__(self, scores: Sequence[Score], baselines: Array) -> None:
        self._scores = scores
        self._eta = np.vstack([own.coef.value[0] @ own.x for own in scores])
        self._cells: list[_Cell] = []
        (causes, n), exact = self._eta.shape, []
        count = _DEGREE**causes
        for rows, low, width in _cut(self._eta, baselines) if n > 10 * count else ():
            totals = np.exp([low, low + width]) @ baselines
            if (
                len(rows) > _CROWDED * count
                and not ((totals[0] < 1 - 1e-12) & (totals[1] > 1 + 1e-12)).any()
            ):
                start = len(self._cells) * count
                self._cells.append(_Cell(rows, low, width, slice(start, start + count)))
            else:
                exact.append(rows)
        self._exact = np.concatenate([*exact, np.arange(0)]) if self._cells else np.arange(n)
        self._own = slice(len(self._cells) * count, None)  # the nodes that are rows

    def scores(self) -> list[Quantity]:
        """At the nodes, by cause."""
        found = []
        for j, (coef, x) in enumerate(self._scores):
            fixed = [c.low[j] + c.width[j] * _rules(len(self._eta))[0][j] for c in self._cells]
            eta = Quantity(self._eta[j, self._exact], [(coef, _through(x[:, self._exact]))])
            pieces = [Quantity(np.concatenate(fixed))] if fixed else []
            found.append(join([*pieces, eta]).apply(np.exp, lambda _, score: score))
        return found

    def _bases(self) -> Iterator[tuple[_Cell, Array, Array]]:
        """Some rows of a cell, with the polynomials' values there."""
        for cell in self._cells:
            for part in blocks(len(cell.rows), max(512, _CHUNK // _DEGREE ** len(self._eta))):
                rows = cell.rows[part]
                x = (self._eta.take(rows, axis=1) - cell.low[:, None]) * (
                    2 / cell.width[:, None]
                ) - 1
                yield cell, rows, reduce(_crossed, map(_chebyshev, x))

    def _at_rows(self, values: Array) -> Array:
        """From (..., nodes) to (..., rows)."""
        found, start = np.empty((len(values), self._eta.shape[1])), 0
        for cell, rows, basis in self._bases():
            own = found[:, start : (start := start + len(rows))]
            np.matmul(values[:, cell.nodes] @ _rules(len(self._eta))[1], basis, out=own)
        found[:, start:] = values[:, self._own]
        place = np.empty(found.shape[1], dtype=np.intp)
        place[np.concatenate([*(cell.rows for cell in self._cells), self._exact])] = np.arange(
            len(place)
        )
        for line in found:  # from cell after cell to the rows' own order
            line[:] = line.take(place)
        return found

    def _at_nodes(self, weights: Array) -> tuple[Array, list[Array]]:
        """The transpose of that; and its derivative with respect to each cause's coefficients."""
        sums = np.zeros((len(weights), self._own.start + len(self._exact)))
        sums[:, self._own] = weights[:, self._exact]
        slopes = [np.zeros((len(weights), sums.shape[1], len(own.x))) for own in self._scores]
        for cell, rows, basis in self._bases():
            (_, to_coef, to_slopes), own = _rules(len(self._eta)), weights[:, rows]
            sums[:, cell.nodes] += own @ basis.T @ to_coef.T
            for j, (_, x) in enumerate(self._scores):
                taken = np.array([column.take(rows) for column in x])
                moments = basis @ (own[:, None] * taken).swapaxes(1, 2)
                slopes[j][:, cell.nodes] += to_slopes[j] / cell.width[j] @ moments
        return sums, slopes

    def spread(self, values: Quantity) -> Quantity:
        """A function's values at the nodes, as its values in every row."""
        if not self._cells:
            return values

        def pull(d: Array) -> list[Array]:
            sums, slopes = self._at_nodes(d)
            return [sums, *(values.value[:, None] @ own for own in slopes)]

        inputs = [values, *(own.coef for own in self._scores)]
        return jointly(self._at_rows(values.value), inputs, pull)

    def shares(self, weights: Weights) -> Quantity:
        """By node: a function's weighted mean over the rows is its sum with these."""
        mass = weights.values.value.sum()
        shares, slopes = self._at_nodes(weights.values.value / mass)

        def by_weight(d: Array) -> Array:
            return self._at_rows((d - row_dot(d, shares)) / mass)

        inputs = [(own.coef, _through(j[0].T)) for own, j in zip(self._scores, slopes, strict=True)]
        return summed(weights, shares, by_weight, inputs)


def _through(x: Array) -> Pull:
    return lambda d: (d @ x.T)[:, None]


def _crossed(first: Array, second: Array) -> Array:
    return (first[:, None] * second).reshape(-1, first.shape[1])


def _cut(eta: Array, baselines: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The rows of each cell, with its lower corner and its sides."""
    if not np.isfinite(eta.sum()) or np.ptp(eta) > 200:
        return
    edges = [np.arange(np.floor(own.min()), own.max() + 1.5) for own in eta]
    if len(eta) == 1:  # the kinks are points, and can be edges
        kinks = -np.log(baselines[baselines > 0])
        edges[0] = np.union1d(edges[0], kinks[(kinks > edges[0][0]) & (kinks < edges[0][-1])])
    places = [np.searchsorted(own, x, "right") - 1 for own, x in zip(edges, eta, strict=True)]
    shape = tuple(map(len, edges))
    codes = np.ravel_multi_index(places, shape).astype(np.min_scalar_type(math.prod(shape)))
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        ends = np.array(
            [own[place[rows[0]] :][:2] for own, place in zip(edges, places, strict=True)]
        )
        yield rows, ends[:, 0], ends[:, 1] - ends[:, 0]
