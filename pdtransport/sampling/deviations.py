"""Influence values, gathered into the independent pieces of a variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array


@dataclass(frozen=True)
class Deviations:
    """Each array is (means, pieces), and the covariance is the sum of the pieces' products."""

    units: Array  # one piece for each sampled unit
    normal: Array  # pieces that are already sums over many people, as a published table's are
    most: float  # the degrees of freedom if all units mattered alike

    @property
    def covariance(self) -> Array:
        return self.units @ self.units.T + self.normal @ self.normal.T

    def degrees_of_freedom(self, gradient: Array) -> float:
        """Satterthwaite's, for one function of the means: few, when a few units dominate."""
        used = np.flatnonzero(gradient)
        squares = np.square(gradient[used] @ self.units[used])
        if not squares.any():
            return self.most
        variance = squares.sum() + np.square(gradient @ self.normal).sum()
        return min(2 / np.square(squares / variance).sum(), self.most)
