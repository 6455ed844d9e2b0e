"""Influence values: the stacked sandwich, by the chain rule.

A row's influence value is the derivative of the estimate with respect to the log of the row's
weight. Following an estimate back through the models' scores gives it exactly, in O(n p^2), and
the sum of its squares is A^-1 B A^-T of all the estimating equations stacked.
"""

from __future__ import annotations

import heapq
from collections.abc import Collection, Sequence

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Deletion, Quantity
from pdtransport.study.record import Study


def influence_values(
    estimates: Sequence[Quantity],
    study: Study,
    held: Collection[str] = (),
    deletion: Deletion | None = None,
) -> Array:
    """(estimates, rows). The rows after the study's own carry a published table's error."""
    extra = 0 if study.table is None else len(study.table.means)
    ends = np.cumsum([0, *(len(estimate.value) for estimate in estimates)])  # one for each horizon
    values = np.zeros((ends[-1], study.n + extra))
    for i, estimate in enumerate(estimates):
        _chain(estimate, values[ends[i] : ends[i + 1]], held, deletion)
    return values


def _chain(
    estimate: Quantity, values: Array, held: Collection[str], deletion: Deletion | None
) -> None:
    derivatives = {estimate.order: np.ones((len(values), 1))}
    pending = [(-estimate.order, estimate)]
    while pending:  # latest first, so that a quantity has heard from all its users
        _, node = heapq.heappop(pending)
        derivative = derivatives.pop(node.order)
        if node.held_as in held:
            continue
        if node.term is not None:
            values[:, node.term.rows] += node.term.part(derivative, deletion)
        for source, pull in node.inputs:
            if source.order in derivatives:
                derivatives[source.order] = derivatives[source.order] + pull(derivative)
            else:
                derivatives[source.order] = pull(derivative)
                heapq.heappush(pending, (-source.order, source))
