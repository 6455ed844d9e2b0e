"""Influence values, gathered into the independent pieces of a variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, blocks


@dataclass(frozen=True)
class Deviations:
    """Each array is (means, pieces), and the covariance is the sum of the pieces' products."""

    units: Array  # one piece for each sampled unit
    normal: Array  # pieces that are already sums over many people, as a published table's are
    most: float  # the degrees of freedom if all units mattered alike
    # Where units are groups of rows: the pieces of each source, and its degrees of freedom.
    sources: tuple[tuple[Array, float], ...] = ()

    @cached_property
    def covariance(self) -> Array:
        return self.units @ self.units.T + self.normal @ self.normal.T

    def degrees_of_freedom(self, gradient: Array) -> float:
        """Satterthwaite's, for one function of the means: few, when a few units dominate."""
        used = np.flatnonzero(gradient)
        variance = gradient[used] @ self.covariance[np.ix_(used, used)] @ gradient[used]
        if not variance > 0:
            return self.most
        unit, fourth = gradient[used] / np.sqrt(variance), 0.0
        for pieces in blocks(self.units.shape[1], 1 << 15):
            squares = np.square(unit @ self.units[used, pieces])
            fourth += squares @ squares
        return min(2 / fourth, self.most) if fourth else self.most

    def design_df(self, gradient: Array) -> float | None:
        """The sources' own degrees of freedom, each as far as it matters to some contrasts."""
        if not self.sources:
            return None
        squares = np.square(gradient @ self.units).sum(axis=0)
        total = squares.sum() + np.square(gradient @ self.normal).sum()
        inverse = sum((squares[own].sum() / total) ** 2 / max(df, 1) for own, df in self.sources)
        return min(1 / inverse, self.most) if inverse > 0 else self.most
