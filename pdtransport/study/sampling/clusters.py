"""Rows that were sampled, or randomized, in clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.wording import Labels
from pdtransport.study.sampling.deviations import Deviations
from pdtransport.study.sampling.independent import Sampling, draw, totals


@dataclass(frozen=True)
class Clusters(Sampling):
    """Independent clusters of rows, as the column ``name`` labels them.

    With U_g the sum of the influence values in cluster g, of G clusters::

        covariance = G / (G - 1) sum_g U_g U_g',    on at most G - 1 degrees of freedom

    A row without a label is its own cluster, or c of them if it has c copies. The bootstrap draws
    whole clusters.
    """

    name: str
    codes: Array  # each row's cluster, numbered from 0 without gaps

    @property
    def noun(self) -> str:
        return "cluster"

    @property
    def units(self) -> Array:
        return self.codes

    @cached_property
    def _copies(self) -> Array | None:
        """The clusters that each code stands for. Only a row without a label can be several."""
        if self.copies is None:
            return None
        return np.bincount(self.codes, self.copies) / np.bincount(self.codes)

    @cached_property
    def _pools(self) -> list[Array]:
        """The clusters of each source, or of all together if one of them spans two."""
        pools = [np.flatnonzero(np.bincount(self.codes[rows])) for rows in self.sources]
        count = self.codes.max() + 1
        return pools if sum(map(len, pools)) == count else [np.arange(count)]

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        sums = totals(self.codes, values[:, : self.n])
        copies = np.ones(sums.shape[1]) if self._copies is None else self._copies
        count = copies.sum()
        # Deleting whole clusters already does what G / (G - 1) approximates.
        sums *= np.sqrt((1 if deleted else count / (count - 1)) / copies)
        sources = tuple((pool, copies[pool].sum() - 1) for pool in self._pools)
        return Deviations(sums, values[:, self.n :], count - 1, sources, self._copies)

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        return draw(rng, reps, self._pools, self._copies).take(self.codes, axis=1)

    def facts(self, labels: Labels) -> Iterator[str]:
        yield f"Clusters: {self.count(slice(0, self.n)):,}, by {labels.column(self.name)}"

    def method(self, labels: Labels) -> str:
        return f", with clusters by {labels.column(self.name)}"
