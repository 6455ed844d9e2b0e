"""Quantiles of weighted rows, for each replicate."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array


def first_reaching(values: Array, weights: Array, levels: Array) -> Array:
    """The smallest values at which the cumulative weight reaches each level.

    All three arrays have a row for each replicate.
    """
    found = np.empty(levels.shape)
    for i, (x, w) in enumerate(zip(values, weights, strict=True)):
        order = np.argsort(x)
        cumulative = np.cumsum(w[order])
        places = np.searchsorted(cumulative, levels[i] * (1 - 1e-10))
        found[i] = x[order[np.minimum(places, len(x) - 1)]]
    return found


def interpolated_quantile(values: Array, counts: Array, q: float) -> Array:
    """``numpy.quantile`` of the values, each repeated ``counts`` times."""
    place = (counts.sum(axis=1, keepdims=True) - 1) * q
    below = np.floor(place)
    low, high = first_reaching(values, counts, below + np.array([0.5, 1.5])).T[:, :, None]
    return low + (place - below) * (high - low)
