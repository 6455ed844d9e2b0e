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
    normal: Array  # pieces whose size is known, as a published table's is
    most: float  # the degrees of freedom if all units mattered alike
    # Where units are groups of rows: the pieces of each source, and its degrees of freedom.
    sources: tuple[tuple[Array, float], ...] = ()
    # The number of independent units in each piece, if not 1: many for a row that stands for many
    # people, and less than 1 where a stratum's mean has used some up.
    copies: Array | None = None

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
            fourth += squares @ (squares if self.copies is None else squares / self.copies[pieces])
        return min(2 / fourth, self.most) if fourth else self.most

    def design_df(self, gradient: Array) -> float | None:
        """The sources' own degrees of freedom, each as far as it matters to some contrasts."""
        if not self.sources:
            return None
        squares = np.square(gradient @ self.units).sum(axis=0)
        total = squares.sum() + np.square(gradient @ self.normal).sum()
        inverse = sum((squares[own].sum() / total) ** 2 / max(df, 1) for own, df in self.sources)
        return min(1 / inverse, self.most) if inverse > 0 else self.most

    def joined(self, other: Deviations) -> Deviations:
        """With those of an independent source."""
        parts, width = (self, other), self.units.shape[1]
        sources = (*self.sources, *((own + width, df) for own, df in other.sources))
        copies = [np.ones(p.units.shape[1]) if p.copies is None else p.copies for p in parts]
        units = np.hstack([self.units, other.units])
        return Deviations(
            units, self.normal, self.most + other.most, sources, np.concatenate(copies)
        )
