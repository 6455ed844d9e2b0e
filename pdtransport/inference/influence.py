"""Influence values: the stacked sandwich, by the chain rule.

A row's influence value is the derivative of the estimate with respect to the log of the row's
weight. Following an estimate back through the models' scores gives it exactly, in O(n p^2), and
the sum of its squares is A^-1 B A^-T of all the estimating equations stacked.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from pdtransport.arrays import Array, blocks, intersect, size, within
from pdtransport.engine.quantity import Deletion, Quantity
from pdtransport.study.record import Study
from pdtransport.study.sampling.deviations import Deviations

# Some rows, and one term of their influence values: (estimates, rows).
InfluenceTerm: TypeAlias = tuple[slice, Array]
_NEGLIGIBLE = 1e-8  # of the largest singular value: a smaller direction is only rounding
_BLOCK_ROWS = 4096  # of the target at a time, so that their values stay in the cache


def influence_values(
    estimates: Sequence[Quantity],
    study: Study,
    held: Collection[str] = (),
    deletion: Deletion | None = None,
) -> Array:
    """Each row's influence on each estimate: (estimates, the study's rows and then a table's).

    ``held`` names what is taken as known, such as "models". With ``deletion``, each term is
    corrected for its unit's leverage. The last columns carry a published table's sampling error.
    """
    lines = _lines(estimates)
    shape = lines[-1].stop, study.n + study.target.error_rows
    values = np.full(shape, 0.0)  # np.zeros would fault twice on each page of memory
    for estimate, means in zip(estimates, lines, strict=True):
        _add(_chain(estimate, held, deletion), values[means])
    return values


def _lines(estimates: Sequence[Quantity]) -> list[slice]:
    """Where each quantity lies among all the estimates. It has a line for each of its horizons."""
    bounds = np.cumsum([0, *(len(estimate.value) for estimate in estimates)])
    return list(map(slice, bounds, bounds[1:]))


def _add(terms: Iterable[InfluenceTerm], values: Array, start: int = 0) -> None:
    """Add the terms to ``values``, (estimates, rows), whose first column is the row ``start``."""
    window = slice(start, start + values.shape[1])
    for rows, term in terms:
        if size(both := intersect(rows, window)):
            values[:, within(both, window)] += term[:, within(both, rows)]


def _chain(
    estimate: Quantity,
    held: Collection[str],
    deletion: Deletion | None,
    seeds: Array | None = None,
    stops_at: Callable[[Quantity, Array], bool] = lambda *_: False,
) -> Iterator[InfluenceTerm]:
    """The terms of an estimate's influence values, by reverse-mode differentiation.

    ``seeds`` are the combinations of the estimate to start from; by default, each of its values.
    The chain stops at a held quantity, and wherever ``stops_at(quantity, derivative)`` is True.
    """
    derivatives = {estimate.order: np.ones((len(estimate.value), 1)) if seeds is None else seeds}
    pending = [(-estimate.order, estimate)]
    while pending:  # latest first, so that a quantity has heard from all its users
        _, node = heapq.heappop(pending)
        derivative = derivatives.pop(node.order)
        if node.held_as in held or stops_at(node, derivative):
            continue
        if node.term is not None:
            yield node.term.rows, node.term.part(derivative, deletion)
        for source, pull in node.inputs:
            if source.order in derivatives:
                derivatives[source.order] = derivatives[source.order] + pull(derivative)
            else:
                derivatives[source.order] = pull(derivative)
                heapq.heappush(pending, (-source.order, source))


def derivative_in(source: Quantity, estimate: Quantity) -> Array:
    """The derivative of one estimate in a quantity behind it, in the shape of that quantity."""
    total = np.zeros(source.value.shape)

    def is_dead_end(node: Quantity, derivative: Array) -> bool:
        """Whether nothing passes back through a quantity. The source's derivative is kept."""
        if node is source:
            total[:] = derivative
        return isinstance(derivative, np.ndarray) and not derivative.any()  # a hub's is a list

    for _ in _chain(estimate, (), None, stops_at=is_dead_end):
        pass
    return total


def condensed_deviations(
    estimates: Sequence[Quantity], study: Study, held: Collection[str]
) -> Deviations:
    """The pieces of the covariance of ``influence_values``, without one for each target row.

    This is for hundreds of means and a large target of independent rows. The target reaches the
    means only through a few summaries, such as a model's coefficients. So its rows' influence
    values are M Z, with M (means, directions) and Z (directions, rows), and M (Z Z')^(1/2) stands
    for all of them.
    """
    trial = study.rows.trial.stop
    copies = study.sampling.copies
    lines = _lines(estimates)
    values = np.zeros((lines[-1].stop, trial))
    summaries: dict[Quantity, Array] = {}  # the means' slopes in each

    def is_summary(means: slice, node: Quantity, derivative: Array) -> bool:
        """Whether a quantity sums up rows of the target. If so, the slopes in it are kept."""
        if node.sums_up is None or node.sums_up.stop <= trial:
            return False
        slopes = summaries.setdefault(node, np.zeros((len(values), node.value.size)))
        slopes[means] = derivative.reshape(len(derivative), -1)
        return True

    for estimate, means in zip(estimates, lines, strict=True):
        _add(_chain(estimate, held, None, stops_at=partial(is_summary, means)), values[means])
    directions = {node: _directions(slopes) for node, slopes in summaries.items()}
    mix = np.hstack(  # M
        [values[:, :0], *(summaries[node] @ span.T for node, span in directions.items())]
    )
    terms = [
        (len(span), list(_chain(node, held, None, span.reshape(len(span), *node.value.shape[1:]))))
        for node, span in directions.items()
    ]

    def basis(rows: slice) -> Array:
        """Z, the influence values of the summaries' directions: (directions, rows)."""
        on_rows = np.zeros((mix.shape[1], size(rows)))
        start = 0
        for count, of_summary in terms:
            _add(of_summary, on_rows[start : (start := start + count)], rows.start)
        return on_rows if copies is None else on_rows / np.sqrt(copies[rows])

    values /= np.sqrt(1 if copies is None else copies[:trial])
    values += mix @ basis(study.rows.trial)
    products = np.zeros((mix.shape[1],) * 2)
    for block in blocks(study.n - trial, _BLOCK_ROWS):
        in_block = basis(slice(trial + block.start, trial + block.stop))
        products += in_block @ in_block.T
    eigenvalues, vectors = np.linalg.eigh(products)
    pieces = mix @ vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return Deviations(values, pieces, study.people(study.rows.everyone) - 1)


def _directions(slopes: Array) -> Array:
    """Orthonormal rows that span those of ``slopes``."""
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(slopes / np.where(lengths > 0, lengths, 1), False)
    return directions[sizes >= _NEGLIGIBLE * sizes[0]]
