"""Weighted totals and means, each with its own influence term."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdtransport.arrays import Array, row_dot, within
from pdtransport.engine.quantity import Deletion, Operand, Pull, Quantity, RowTerm, quantity

# The least 1 - leverage. A unit that alone determines a parameter has no residual to inflate.
LEAST_SLACK = 1e-9


@dataclass(frozen=True)
class Weights:
    """A weight for each of the study's ``rows``, with ``values`` of (replicates, rows).

    A weight always has the row's sampling weight as a factor. So a sum's derivative in the log of
    that is w times its derivative in w, which is how the row terms here are made.
    """

    rows: slice
    values: Quantity
    # For weights that were fitted to their own rows: that fit's 1 / (1 - leverage).
    inflation: Callable[[Deletion], Array] | None = None
    sampled: bool = True  # False if sums get no row term, as for the rows that stand for a table

    def __mul__(self, factor: Operand) -> Weights:
        return replace(self, values=self.values * factor)

    def __truediv__(self, divisor: Operand) -> Weights:
        return replace(self, values=self.values / divisor)

    def on_block(self, rows: slice) -> Weights:
        """The weights on a block of the rows, in which each has a larger share, and so leverage."""
        places = within(rows, self.rows)
        plain = Weights(rows, self.values.take(places), sampled=self.sampled)
        of_fit = self.inflation
        if of_fit is None:
            return plain

        def inflation(deletion: Deletion) -> Array:
            # The fit's leverage includes a unit's share of all the rows. The block's replaces it.
            return (of_fit(deletion) * self._slack(deletion))[..., places] / plain._slack(deletion)

        return replace(plain, inflation=inflation)

    def deleted(self, deletion: Deletion | None) -> Array:
        """The weights over 1 - leverage; in a weighted mean, leverage is the share of weight."""
        w = self.values.value
        if deletion is None:
            return w
        if self.inflation is not None:
            return w * self.inflation(deletion)
        return w / self._slack(deletion)

    def _slack(self, deletion: Deletion) -> Array:
        """1 - leverage for each row: 1 less its unit's share of the weight."""
        w = self.values.value
        units, copies = deletion.on(self.rows)
        share = w[0] / (w.sum() if copies is None else w.sum() * copies)
        if units is not None:
            share = np.bincount(units, share)[units]
        # All the weight in one unit leaves nothing to compare it with.
        return np.where(1 - share > LEAST_SLACK, 1 - share, 1)


def weighted_statistic(
    weights: Weights,
    value: Array,
    by_weight: Pull,
    inputs: Sequence[tuple[Quantity, Pull]] = (),
) -> Quantity:
    """A ``value`` computed from weighted rows, such as a mean or a risk set, as a quantity.

    ``by_weight`` is its pull to the weights, and must return a new array. The row term is w times
    that, with the leverage of a weighted mean, so the value should be a ratio or end up in one.
    ``inputs`` are whatever else it depends on.
    """

    def part(d: Array, deletion: Deletion | None) -> Array:
        values = by_weight(d)
        values *= weights.deleted(deletion)
        return values

    term = RowTerm(weights.rows, part) if weights.sampled else None
    return Quantity(value, [(weights.values, by_weight), *inputs], term, sums_up=weights.rows)


def total(weights: Weights, of: Operand = 1.0) -> Quantity:
    """sum(w x), (replicates, 1). A row's term is w x."""
    x = quantity(of)
    w = weights.values.value
    values = np.broadcast_to(x.value, (len(x.value), w.shape[-1]))

    def part(d: Array, deletion: Deletion | None) -> Array:
        # A total has no leverage of its own.
        return d * values * (weights.deleted(deletion) if weights.inflation else w)

    return Quantity(
        row_dot(w, values),
        [(weights.values, lambda d: d * values), (x, lambda d: d * w)],
        RowTerm(weights.rows, part) if weights.sampled else None,
        sums_up=weights.rows,
    )


def mean(weights: Weights, of: Operand) -> Quantity:
    """m = sum(w x) / sum(w), (replicates, 1). A row's term is w (x - m) / sum(w)."""
    x = quantity(of)
    w = weights.values.value
    mass = w.sum(axis=-1, keepdims=True)
    result = row_dot(w, x.value) / mass

    def by_weight(d: Array) -> Array:
        deviations = x.value - result
        deviations *= d / mass
        return deviations

    return weighted_statistic(weights, result, by_weight, [(x, lambda d: d / mass * w)])


def column_means(weights: Weights, x: Array) -> Quantity:
    """The weighted mean of each column of a constant (columns, rows); (replicates, columns)."""
    w = weights.values.value
    mass = w.sum(axis=-1, keepdims=True)
    result = w @ x.T / mass

    def by_weight(d: Array) -> Array:
        return (d @ x - row_dot(d, result)) / mass

    return weighted_statistic(weights, result, by_weight)
