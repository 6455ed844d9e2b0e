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

Part: TypeAlias = tuple[slice, Array]  # some rows, and a term of the influence values there
_NEGLIGIBLE = 1e-8


def influence_values(
    estimates: Sequence[Quantity],
    study: Study,
    held: Collection[str] = (),
    deletion: Deletion | None = None,
) -> Array:
    """(estimates, rows). The rows after the study's own carry the target's own error."""
    extra = study.target.error_rows
    ends = np.cumsum([0, *(len(estimate.value) for estimate in estimates)])  # one for each horizon
    values = np.full((ends[-1], study.n + extra), 0.0)  # zeros would fault twice on each page
    for i, estimate in enumerate(estimates):
        _add(_chain(estimate, held, deletion), values[ends[i] : ends[i + 1]])
    return values


def _add(parts: Iterable[Part], values: Array, start: int = 0) -> None:
    """To ``values``, which cover some rows from ``start`` on."""
    window = slice(start, start + values.shape[1])
    for rows, part in parts:
        if size(both := intersect(rows, window)):
            values[:, within(both, window)] += part[:, within(both, rows)]


def _chain(
    estimate: Quantity,
    held: Collection[str],
    deletion: Deletion | None,
    seeds: Array | None = None,
    ends: Callable[[Quantity, Array], bool] = lambda *_: False,
) -> Iterator[Part]:
    """The terms of its influence. The chain stops where ``ends`` takes over a derivative."""
    derivatives = {estimate.order: np.ones((len(estimate.value), 1)) if seeds is None else seeds}
    pending = [(-estimate.order, estimate)]
    while pending:  # latest first, so that a quantity has heard from all its users
        _, node = heapq.heappop(pending)
        derivative = derivatives.pop(node.order)
        if node.held_as in held or ends(node, derivative):
            continue
        if node.term is not None:
            yield node.term.rows, node.term.part(derivative, deletion)
        for source, pull in node.inputs:
            if source.order in derivatives:
                derivatives[source.order] = derivatives[source.order] + pull(derivative)
            else:
                derivatives[source.order] = pull(derivative)
                heapq.heappush(pending, (-source.order, source))


def condensed_deviations(
    estimates: Sequence[Quantity], study: Study, held: Collection[str]
) -> Deviations:
    """For hundreds of means and a large target of independent rows, with the same covariance.

    The target reaches the means only through a few summaries, such as a model's coefficients. So
    its rows need influence values only for those, and a few pieces then stand for all of them.
    """
    trial, copies = study.rows.trial.stop, study.sampling.copies
    bounds = np.cumsum([0, *(len(estimate.value) for estimate in estimates)])
    values, summaries = np.zeros((bounds[-1], trial)), dict[Quantity, Array]()

    def ends(means: slice, node: Quantity, derivative: Array) -> bool:
        if node.sums_up is None or node.sums_up.stop <= trial:
            return False
        slopes = summaries.setdefault(node, np.zeros((len(values), node.value.size)))
        slopes[means] = derivative.reshape(len(derivative), -1)
        return True

    for estimate, means in zip(estimates, map(slice, bounds, bounds[1:]), strict=True):
        _add(_chain(estimate, held, None, ends=partial(ends, means)), values[means])
    directions = {node: _directions(slopes) for node, slopes in summaries.items()}
    mix = np.hstack([values[:, :0], *(summaries[node] @ own.T for node, own in directions.items())])
    terms = [
        (len(own), list(_chain(node, held, None, own.reshape(len(own), *node.value.shape[1:]))))
        for node, own in directions.items()
    ]

    def basis(rows: slice) -> Array:
        found, start = np.zeros((mix.shape[1], size(rows))), 0
        for count, parts in terms:
            _add(parts, found[start : (start := start + count)], rows.start)
        return found if copies is None else found / np.sqrt(copies[rows])

    values /= np.sqrt(1 if copies is None else copies[:trial])
    values += mix @ basis(study.rows.trial)
    products = np.zeros((mix.shape[1],) * 2)
    for block in blocks(study.n - trial, 4096):
        products += (own := basis(slice(trial + block.start, trial + block.stop))) @ own.T
    eigenvalues, vectors = np.linalg.eigh(products)
    pieces = mix @ vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return Deviations(values, pieces, study.people(study.rows.everyone) - 1)


def _directions(slopes: Array) -> Array:
    """Orthonormal rows that span those of ``slopes``."""
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(slopes / np.where(lengths > 0, lengths, 1), False)
    return directions[sizes >= _NEGLIGIBLE * sizes[0]]
