"""Influence values, gathered into the independent pieces of a variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, blocks

_CACHED_PIECES = 1 << 15  # so few that a block's temporaries stay in the processor's cache


@dataclass(frozen=True)
class Deviations:
    """The independent pieces of the variance of some means, whatever the sampling design.

    ``units`` and ``normal`` are (means, pieces), and::

        covariance = units units' + normal normal'
    """

    units: Array  # one piece for each sampled unit
    normal: Array  # pieces that cost no degrees of freedom, such as a published table's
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
        """Satterthwaite's degrees of freedom for a function of the means with this gradient.

        With d_j = gradient . units[:, j], c_j its copies and V the function's variance, they are
        2 V^2 / sum(d_j^4 / c_j), up to ``most``. They are few when a few units dominate.
        """
        used = np.flatnonzero(gradient)
        variance = gradient[used] @ self.covariance[np.ix_(used, used)] @ gradient[used]
        if not variance > 0:
            return self.most
        scaled = gradient[used] / np.sqrt(variance)
        fourth = 0.0
        for pieces in blocks(self.units.shape[1], _CACHED_PIECES):
            squares = np.square(scaled @ self.units[used, pieces])
            fourth += squares @ (squares if self.copies is None else squares / self.copies[pieces])
        return min(2 / fourth, self.most) if fourth else self.most

    def design_df(self, gradient: Array) -> float | None:
        """The design's degrees of freedom for some contrasts; None if it has no grouped rows.

        ``gradient`` is (contrasts, means). With s_k the share of the contrasts' summed variances
        that comes from source k, they are 1 / sum(s_k^2 / df_k), up to ``most``.
        """
        if not self.sources:
            return None
        squares = np.square(gradient @ self.units).sum(axis=0)
        total = squares.sum() + np.square(gradient @ self.normal).sum()
        inverse = sum(
            (squares[pieces].sum() / total) ** 2 / max(df, 1) for pieces, df in self.sources
        )
        return min(1 / inverse, self.most) if inverse > 0 else self.most

    def joined(self, other: Deviations) -> Deviations:
        """These pieces and those of an independent source, whose covariances add."""
        parts = (self, other)
        width = self.units.shape[1]
        sources = (*self.sources, *((pieces + width, df) for pieces, df in other.sources))
        copies = [np.ones(p.units.shape[1]) if p.copies is None else p.copies for p in parts]
        units = np.hstack([self.units, other.units])
        normal = np.hstack([self.normal, other.normal])
        return Deviations(units, normal, self.most + other.most, sources, np.concatenate(copies))
