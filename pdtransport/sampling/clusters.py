"""Rows that were sampled, or randomized, in clusters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.sampling.deviations import Deviations
from pdtransport.sampling.rows import Sampling, draw_counts


@dataclass(frozen=True)
class Clusters(Sampling):
    name: str
    codes: Array  # each row's cluster, numbered from 0 without gaps
    noun: ClassVar[str] = "cluster"

    @property
    def units(self) -> Array:
        return self.codes

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        sums = np.stack([np.bincount(self.codes, row) for row in values[:, : self.n]])
        count = sums.shape[1]
        if not deleted:  # deleting whole clusters already does what G / (G - 1) approximates
            sums *= np.sqrt(count / (count - 1))
        sources = tuple((pool, len(pool) - 1.0) for pool in self._pools)
        return Deviations(sums, values[:, self.n :], count - 1, sources)

    @cached_property
    def _pools(self) -> list[Array]:
        """The clusters of each source, or of all together if one of them spans two."""
        pools = [np.flatnonzero(np.bincount(self.codes[rows])) for rows in self.sources]
        count = self.codes.max() + 1
        return pools if sum(map(len, pools)) == count else [np.arange(count)]

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        return draw_counts(rng, reps, self._pools).take(self.codes, axis=1)

    def facts(self) -> Iterator[str]:
        yield f"Clusters: {self.codes.max() + 1:,}, by {self.name}"

    @property
    def method(self) -> str:
        return f", with clusters by {self.name}"
