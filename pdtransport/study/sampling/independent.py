"""The simplest sampling design, independent rows, which every other design extends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.study.sampling.deviations import Deviations


@dataclass(frozen=True)
class Sampling:
    """``sources`` are the blocks of rows that were sampled apart from each other, end to end."""

    sources: tuple[slice, ...]
    # The number of independent units that each row's unit stands for, if that is not always 1.
    copies: Array | None = field(default=None, kw_only=True)

    @property
    def n(self) -> int:
        return self.sources[-1].stop

    @property
    def noun(self) -> str:
        return "row"

    @property
    def units(self) -> Array | None:
        """Each row's independent unit, or None if every row is its own."""
        return None

    def count(self, rows: slice | Array) -> int:
        """The number of independent units among some rows."""
        if self.units is None and self.copies is None:
            return size(rows) if isinstance(rows, slice) else len(rows)
        own = np.arange(self.n)[rows]
        if self.units is not None:
            own = own[np.unique(self.units[rows], return_index=True)[1]]
        return len(own) if self.copies is None else round(self.copies[own].sum())

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        """From influence values (means, rows), after which may stand a published table's.

        ``deleted`` values are the effects of deleting a whole unit, as in a jackknife.
        """
        own, table = values[:, : self.n], values[:, self.n :]
        if self.copies is None:
            return Deviations(own, table, self.n - 1)
        return Deviations(own / np.sqrt(self.copies), table, self.copies.sum() - 1, (), self.copies)

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        """(replicates, rows): the factor on each row's weight."""
        return draw(rng, reps, self.sources, self.copies)

    def facts(self) -> Iterator[str]:
        """Lines for the summary."""
        yield from ()

    @property
    def method(self) -> str:
        """What the methods paragraph adds to the variance method."""
        return ""


def totals(codes: Array, values: Array, count: int = 0) -> Array:
    """(means, codes)"""
    return np.stack([np.bincount(codes, row, count) for row in values])


def draw(
    rng: np.random.Generator, reps: int, pools: Sequence[Array | slice], copies: Array | None
) -> Array:
    """How often each unit is drawn, when each pool is drawn from as often as it has units."""
    sizes = [size(p) if isinstance(p, slice) else len(p) for p in pools]
    counts = np.empty((reps, sum(sizes)))
    for pool, n in zip(pools, sizes, strict=True):
        if copies is not None:
            own = copies[pool]
            drawn = round(own.sum())
            counts[:, pool] = (
                rng.multinomial(drawn, own / own.sum(), reps) * (own.sum() / drawn) / own
            )
            continue
        for part in blocks(reps, max(1, (1 << 15) // n)):  # counted where the cache holds them
            k = part.stop - part.start
            draws = rng.integers(n, size=(k, n))
            draws += np.arange(0, k * n, n)[:, None]
            counts[part, pool] = np.bincount(draws.ravel(), minlength=k * n).reshape(k, n)
    return counts
