"""The variances that are sums of squared influence values."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Deletion, Quantity
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.influence import by_unit, influence_values
from pdtransport.study.record import Study


def method_values(means: Sequence[Quantity], study: Study, method: str) -> Array:
    """The influence values of "sandwich", "influence" or "small_sample"."""
    deletion = Deletion(study.clusters) if method == "small_sample" else None
    return influence_values(means, study, method == "influence", deletion)


def analytic(
    means: Array, values: Array, study: Study, contrasts: Contrasts, method: str, level: float
) -> Estimates:
    # Deleting whole clusters already does what G / (G - 1) approximates.
    units, table = by_unit(values, study, adjust=method != "small_sample")
    gradient = contrasts.gradient(means)
    covariance = gradient @ (units @ units.T + table @ table.T) @ gradient.T
    df = None
    if method == "small_sample":
        df = np.array([_degrees_of_freedom(row, units, table) for row in gradient])
    return Estimates(contrasts, contrasts.values(means), covariance, level, df)


def _degrees_of_freedom(gradient: Array, units: Array, table: Array) -> float:
    """Satterthwaite's: few, when a few units carry most of the variance."""
    used = np.flatnonzero(gradient)
    squares = np.square(gradient[used] @ units[used])
    variance = squares.sum() + np.square(gradient @ table).sum()
    most = units.shape[1] - 1
    if not squares.any():
        return most
    return min(2 / np.square(squares / variance).sum(), most)
