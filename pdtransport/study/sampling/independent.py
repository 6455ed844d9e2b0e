"""The simplest sampling design, independent rows, which every other design extends."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.formulas.wording import Labels
from pdtransport.study.sampling.deviations import Deviations

_CACHED_DRAWS = 1 << 15  # so few are counted at a time that the processor's cache holds them


@dataclass(frozen=True)
class Sampling:
    """A sampling design: how influence values make a variance, and how rows are resampled.

    This one has independent rows. With u_i the influence values of row i, which stands for c_i
    people who were sampled independently (its ``copies``, usually 1)::

        covariance = sum_i u_i u_i' / c_i,    on at most sum(c) - 1 degrees of freedom

    ``sources`` are the blocks of rows that were sampled apart from each other, end to end.
    """

    sources: tuple[slice, ...]
    # The number of independent units that each row's unit stands for, if that is not always 1.
    copies: Array | None = field(default=None, kw_only=True)

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.sources[-1].stop

    @property
    def noun(self) -> str:
        """What a message calls one independent unit."""
        return "row"

    @property
    def units(self) -> Array | None:
        """Each row's independent unit, or None if every row is its own."""
        return None

    def count(self, rows: slice | Array) -> int:
        """The number of independent units among some rows."""
        if self.units is None and self.copies is None:
            return size(rows) if isinstance(rows, slice) else len(rows)
        members = np.arange(self.n)[rows]
        if self.units is not None:
            members = members[np.unique(self.units[rows], return_index=True)[1]]
        return len(members) if self.copies is None else round(self.copies[members].sum())

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        """The independent pieces of the variance of some means.

        ``values`` are influence values, (means, rows); any further columns are a published table's.
        If ``deleted``, they are the effects of deleting a whole unit, as in a jackknife.
        """
        of_rows, table = values[:, : self.n], values[:, self.n :]
        if self.copies is None:
            return Deviations(of_rows, table, self.n - 1)
        return Deviations(
            of_rows / np.sqrt(self.copies), table, self.copies.sum() - 1, (), self.copies
        )

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        """Bootstrap factors on the rows' weights, (replicates, rows), drawn within each source."""
        return draw(rng, reps, self.sources, self.copies)

    def facts(self, labels: Labels) -> Iterator[str]:
        """Lines for the summary."""
        yield from ()

    def method(self, labels: Labels) -> str:
        """What the methods paragraph adds to the variance method."""
        return ""


def totals(codes: Array, values: Array, count: int = 0) -> Array:
    """The sums of ``values``, (means, rows), by each row's code: (means, at least ``count``)."""
    return np.stack([np.bincount(codes, row, count) for row in values])


def draw(
    rng: np.random.Generator, reps: int, pools: Sequence[Array | slice], copies: Array | None
) -> Array:
    """How often each unit is drawn, (replicates, units), with replacement within each pool.

    A pool is drawn from as often as it has units. A unit with c ``copies`` counts as c units, and
    gets the mean of their numbers of draws.
    """
    sizes = [size(p) if isinstance(p, slice) else len(p) for p in pools]
    counts = np.empty((reps, sum(sizes)))
    for pool, n in zip(pools, sizes, strict=True):
        if copies is not None:
            people = copies[pool]
            drawn = round(people.sum())
            counts[:, pool] = (
                rng.multinomial(drawn, people / people.sum(), reps)
                * (people.sum() / drawn)
                / people
            )
            continue
        for batch in blocks(reps, max(1, _CACHED_DRAWS // n)):
            k = batch.stop - batch.start
            draws = rng.integers(n, size=(k, n))
            draws += np.arange(0, k * n, n)[:, None]
            counts[batch, pool] = np.bincount(draws.ravel(), minlength=k * n).reshape(k, n)
    return counts
