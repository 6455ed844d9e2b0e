"""The simplest sampling design, independent rows, which every other design extends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.sampling.deviations import Deviations


@dataclass(frozen=True)
class Sampling:
    """``sources`` are the blocks of rows that were sampled apart from each other, end to end."""

    sources: tuple[slice, ...]
    noun: ClassVar[str] = "row"

    @property
    def n(self) -> int:
        return self.sources[-1].stop

    @property
    def units(self) -> Array | None:
        """Each row's independent unit, or None if every row is its own."""
        return None

    def count(self, rows: slice | Array) -> int:
        """The number of independent units among some rows."""
        if self.units is not None:
            return len(np.unique(self.units[rows]))
        return size(rows) if isinstance(rows, slice) else len(rows)

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        """From influence values (means, rows), after which may stand a published table's.

        ``deleted`` values are the effects of deleting a whole unit, as in a jackknife.
        """
        return Deviations(values[:, : self.n], values[:, self.n :], self.n - 1)

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        """(replicates, rows): the factor on each row's weight."""
        return draw_counts(rng, reps, self.sources)

    def facts(self) -> Iterator[str]:
        """Lines for the summary."""
        yield from ()

    @property
    def method(self) -> str:
        """What the methods paragraph adds to the variance method."""
        return ""


def draw_counts(rng: np.random.Generator, reps: int, pools: Sequence[Array | slice]) -> Array:
    """How often each unit is drawn, when each pool is drawn from as often as it has units."""
    sizes = [size(p) if isinstance(p, slice) else len(p) for p in pools]
    counts = np.empty((reps, sum(sizes)))
    for pool, n in zip(pools, sizes, strict=True):
        for part in blocks(reps, max(1, (1 << 15) // n)):  # counted where the cache holds them
            k = part.stop - part.start
            draws = rng.integers(n, size=(k, n))
            draws += np.arange(0, k * n, n)[:, None]
            counts[part, pool] = np.bincount(draws.ravel(), minlength=k * n).reshape(k, n)
    return counts
