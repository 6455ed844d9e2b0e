"""A function of each row's Cox scores, for a million rows at the cost of a few hundred.

A prediction g depends on a row only through its log scores eta_j = x'b_j, one for each cause. Their
range is cut into cells in which g is smooth. In a crowded cell, g is computed at Chebyshev nodes,
and the polynomial through them gives it for each row, to rounding error:

    g(row) = the sum over nodes of P(node, row) g(node)

Rows in a sparse cell, or in one inside which a hazard reaches 1, are nodes themselves. A cell's
nodes are fixed, so the derivative in the coefficients b_j passes through P, and that in the
baselines through g(node).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, blocks, row_dot
from pdtransport.engine.quantity import Pull, Quantity, join, with_joint_pull
from pdtransport.engine.sums import Weights, weighted_statistic

_POINTS = 17  # nodes along each cause; in a cell at most 1 wide, the error is then about 1e-14
_CROWDED = 3  # rows for each node, above which interpolating a cell saves time
_FEW_ROWS = 10  # for each node of one cell: with no more in all, cutting cells does not pay
_WIDEST = 200  # a range of log scores beyond this is that of a failed fit, and is not cut
_KINK_MARGIN = 1e-12  # a total hazard this close to 1 at a cell's corner has its kink on the edge
_BASIS_SIZE = 1 << 16  # numbers in the polynomials' values for one block of rows
_LEAST_BLOCK = 512  # rows, so that NumPy's cost for each call stays small


class Score(NamedTuple):
    """One cause's Cox scores exp(x'b), given by the coefficients and the rows' terms."""

    coef: Quantity  # (1, 1, columns)
    x: Array  # (columns, rows)


class _Cell(NamedTuple):
    """A box of log scores in which rows are interpolated."""

    rows: Array
    low: Array  # its lower corner, (causes,)
    width: Array  # its sides, (causes,)
    nodes: slice  # where its nodes lie among all nodes


class _Rule(NamedTuple):
    """Chebyshev interpolation in the unit cell, with as many polynomials as nodes."""

    nodes: Array  # (causes, nodes)
    to_series: Array  # (nodes, polynomials): from values at the nodes to the series' coefficients
    to_slopes: Array  # (causes, nodes, polynomials): to those of its derivative along each cause


@cache
def _rule(causes: int) -> _Rule:
    """The tensor product, over causes, of the rule on [0, 1]."""
    from numpy.polynomial import chebyshev

    points = chebyshev.chebpts1(_POINTS)
    to_series: Array = np.linalg.inv(chebyshev.chebvander(points, _POINTS - 1)).T
    derivative = np.vstack([chebyshev.chebder(np.eye(_POINTS)), np.zeros(_POINTS)]).T
    nodes = np.reshape(np.meshgrid(*[(points + 1) / 2] * causes, indexing="ij"), (causes, -1))
    to_slopes = [
        reduce(np.kron, [to_series @ derivative if i == j else to_series for i in range(causes)])
        for j in range(causes)
    ]
    # [0, 1] is half as wide as the polynomials' own [-1, 1].
    return _Rule(nodes, reduce(np.kron, [to_series] * causes), 2 * np.array(to_slopes))


def _chebyshev(x: Array) -> Array:
    """T_0(x), T_1(x), ... by T_k = 2 x T_(k-1) - T_(k-2); (polynomials, rows)."""
    twice = 2 * x
    basis = np.empty((_POINTS, len(x)))
    basis[0] = 1
    basis[1] = x
    for k in range(2, _POINTS):
        np.subtract(np.multiply(twice, basis[k - 1], out=basis[k]), basis[k - 2], out=basis[k])
    return basis


class Nodes:
    """The scores at which to compute a function, and the way from there to every row.

    Compute the function at ``scores()``; then ``spread`` gives it for each row, and ``shares`` its
    weighted mean. The cells' nodes come first, followed by the rows that are computed exactly.
    ``baselines``, (causes, times), say where a hazard reaches 1 and the function has a kink.
    """

    def __init__(self, scores: Sequence[Score], baselines: Array) -> None:
        self._scores = scores
        self._eta = np.vstack([score.coef.value[0] @ score.x for score in scores])
        self._cells: list[_Cell] = []
        causes, n = self._eta.shape
        per_cell = _POINTS**causes
        exact = [np.arange(0)]
        for rows, low, width in _boxes(self._eta, baselines) if n > _FEW_ROWS * per_cell else ():
            least, most = np.exp([low, low + width]) @ baselines  # total hazards, at each time
            has_kink = ((least < 1 - _KINK_MARGIN) & (most > 1 + _KINK_MARGIN)).any()
            if len(rows) > _CROWDED * per_cell and not has_kink:
                start = len(self._cells) * per_cell
                self._cells.append(_Cell(rows, low, width, slice(start, start + per_cell)))
            else:
                exact.append(rows)
        self._exact_rows = np.concatenate(exact) if self._cells else np.arange(n)
        self._exact_nodes = slice(len(self._cells) * per_cell, None)

    def scores(self) -> list[Quantity]:
        """For each cause, exp(eta) at the nodes; (1, nodes)."""
        scores = []
        for j, (coef, x) in enumerate(self._scores):
            fixed = [c.low[j] + c.width[j] * _rule(len(self._eta)).nodes[j] for c in self._cells]
            rows = self._exact_rows
            eta = Quantity(self._eta[j, rows], [(coef, _to_coefficients(x[:, rows]))])
            pieces = [Quantity(np.concatenate(fixed)), eta] if fixed else [eta]
            scores.append(join(pieces).apply(np.exp, lambda _, score: score))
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

    def _bases(self) -> Iterator[tuple[_Cell, Array, Array]]:
        """Each block of each cell's rows, with the polynomials there, (polynomials, rows)."""
        step = max(_LEAST_BLOCK, _BASIS_SIZE // _POINTS ** len(self._eta))
        for cell in self._cells:
            for block in blocks(len(cell.rows), step):
                rows = cell.rows[block]
                offsets = self._eta.take(rows, axis=1) - cell.low[:, None]
                positions = offsets * (2 / cell.width[:, None]) - 1
                yield cell, rows, reduce(_all_products, map(_chebyshev, positions))

    def _to_rows(self, values: Array) -> Array:
        """The sum over nodes of values(node) P(node, row): from (lines, nodes) to (lines, rows)."""
        n = self._eta.shape[1]
        result = np.empty((len(values), n))
        start = 0
        for cell, rows, basis in self._bases():
            series = values[:, cell.nodes] @ _rule(len(self._eta)).to_series
            np.matmul(series, basis, out=result[:, start : start + len(rows)])
            start += len(rows)
        result[:, start:] = values[:, self._exact_nodes]
        order = np.concatenate([*(cell.rows for cell in self._cells), self._exact_rows])
        place = np.empty(n, dtype=np.intp)
        place[order] = np.arange(n)
        for line in result:  # from cell after cell to the rows' own order
            line[:] = line.take(place)
        return result

    def _to_nodes(self, weights: Array) -> tuple[Array, list[Array]]:
        """The sum over rows of weights(row) P(node, row): from (lines, rows) to (lines, nodes).

        With it comes, for each cause, its derivative in that cause's coefficients: the sum of
        weights(row) x(row) dP / d eta, (lines, nodes, columns).
        """
        sums = np.zeros((len(weights), self._exact_nodes.start + len(self._exact_rows)))
        sums[:, self._exact_nodes] = weights[:, self._exact_rows]
        slopes = [np.zeros((*sums.shape, len(score.x))) for score in self._scores]
        for cell, rows, basis in self._bases():
            rule = _rule(len(self._eta))
            w = weights[:, rows]
            sums[:, cell.nodes] += w @ basis.T @ rule.to_series.T
            for j, score in enumerate(self._scores):
                x = np.array([column.take(rows) for column in score.x])
                moments = basis @ (w[:, None] * x).swapaxes(1, 2)
                slopes[j][:, cell.nodes] += rule.to_slopes[j] / cell.width[j] @ moments
        return sums, slopes


def _to_coefficients(x: Array) -> Pull:
    """The pull to b of values whose derivatives in b are ``x``, (columns, values), as x'b's are."""
    return lambda d: (d @ x.T)[:, None]


def _all_products(first: Array, second: Array) -> Array:
    """Each line of ``first`` times each line of ``second``, in the order of ``numpy.kron``."""
    return (first[:, None] * second).reshape(-1, first.shape[1])


def _boxes(eta: Array, baselines: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Cut the log scores at whole numbers: each box's rows, its lower corner and its sides.

    With one cause, a hazard reaches 1 at the single point eta = -log baseline(s), so there is a
    cut there too.
    """
    if not np.isfinite(eta.sum()) or np.ptp(eta) > _WIDEST:
        return
    edges = [np.arange(np.floor(line.min()), line.max() + 1.5) for line in eta]
    if len(eta) == 1:
        kinks = -np.log(baselines[baselines > 0])
        edges[0] = np.union1d(edges[0], kinks[(kinks > edges[0][0]) & (kinks < edges[0][-1])])
    places = [np.searchsorted(cuts, x, "right") - 1 for cuts, x in zip(edges, eta, strict=True)]
    shape = tuple(map(len, edges))
    codes = np.ravel_multi_index(places, shape).astype(np.min_scalar_type(math.prod(shape)))
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        low, high = np.transpose(
            [cuts[place[rows[0]] :][:2] for cuts, place in zip(edges, places, strict=True)]
        )
        yield rows, low, high - low
