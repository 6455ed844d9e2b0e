"""Complex surveys: strata and primary sampling units (PSUs), or replicate weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.study.sampling.deviations import Deviations
from pdtransport.study.sampling.independent import Sampling, totals


@dataclass(frozen=True)
class Strata(Sampling):
    """PSUs drawn within strata. Those that the analysis has emptied still count in ``sizes``."""

    names: tuple[str | None, str | None]  # of the columns of strata and PSUs
    codes: Array  # each row's PSU, numbered from 0 without gaps
    stratum: Array  # each PSU's, likewise
    sizes: Array  # each stratum's number of PSUs
    fractions: Array  # and its sampling fraction; 1 where it has no variance

    @property
    def noun(self) -> str:
        return "PSU" if self.names[1] else "row"

    @property
    def units(self) -> Array | None:
        return self.codes if self.names[1] else None

    @cached_property
    def _copies(self) -> tuple[Array, Array]:
        """Those of each PSU, and each stratum's number of emptied PSUs."""
        own = np.ones(len(self.stratum))
        if self.copies is not None:
            own[self.codes] = self.copies
        return own, np.maximum(self.sizes - np.bincount(self.stratum, own), 0)

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        """A lonely PSU is compared with 0, the mean of all influence values."""
        (own, emptied), n = self._copies, self.sizes
        sums = totals(self.codes, values[:, : self.n])
        means = totals(self.stratum, sums) / n * (n > 1)
        used = n / np.maximum(n - 1, 1)
        # Each stratum's emptied PSUs are one more piece, with totals of 0.
        stratum = np.concatenate([self.stratum, np.flatnonzero(emptied)])
        copies = np.concatenate([own, emptied[emptied > 0]])
        pieces = -means[:, stratum]
        pieces[:, : len(own)] += sums / own
        pieces *= np.sqrt(copies * ((1 - self.fractions) * used)[stratum])
        df = max((n - 1).sum(), 1)
        sources = ((np.arange(len(stratum)), df),) if self.names[1] else ()
        return Deviations(pieces, values[:, self.n :], df, sources, copies / used[stratum])

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        """Rao and Wu's: n - 1 PSUs from each stratum, rescaled."""
        (own, emptied), factors = self._copies, np.empty((reps, len(self.stratum)))
        order = np.argsort(self.stratum, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])
        for h, (psus, n) in enumerate(zip(members, self.sizes, strict=True)):
            if n > 1:
                shares = np.append(own[psus], emptied[h])
                drawn = rng.multinomial(round(n) - 1, shares / shares.sum(), reps)[:, :-1]
                change = drawn / own[psus] * n / (round(n) - 1) - 1
            else:
                change = rng.choice([-1.0, 1.0], (reps, 1))
            factors[:, psus] = 1 + np.sqrt(1 - self.fractions[h]) * change
        return factors.take(self.codes, axis=1)

    def facts(self) -> Iterator[str]:
        strata, psu = self.names
        line = f"Survey design: {self.sizes.sum():,.0f} {self.noun}s" + f" ({psu})" * bool(psu)
        line += f" in {len(self.sizes):,} strata ({strata})" * bool(strata)
        yield f"{line}; {(self.sizes - 1).sum():,.0f} degrees of freedom"

    @property
    def method(self) -> str:
        kinds = zip(("strata", "primary sampling units"), self.names, strict=True)
        parts = [f"{kind} ({name})" for kind, name in kinds if name] or ["weights"]
        correction = ", with a finite-population correction" * bool(self.fractions.any())
        return f", allowing for the survey's {' and '.join(parts)}{correction}"


@dataclass(frozen=True)
class ReplicateWeights(Sampling):
    name: str  # of the method
    changes: Array  # (replicates, rows): the replicate's weight over the full one, less 1
    scales: Array

    @cached_property
    def _df(self) -> int:
        return max(int(np.linalg.matrix_rank(self.changes @ self.changes.T, hermitian=True)), 1)

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        pieces, count = (
            values[:, : self.n] @ self.changes.T * np.sqrt(self.scales),
            len(self.scales),
        )
        sources, copies = ((np.arange(count), self._df),), np.full(count, self._df / count)
        return Deviations(pieces, values[:, self.n :], self._df, sources, copies)

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        raise NotImplementedError("A call with replicate weights and a bootstrap is refused.")

    def facts(self) -> Iterator[str]:
        count = len(self.scales)
        yield f"Survey design: {count} {self.name} replicates; {self._df} degrees of freedom"

    @property
    def method(self) -> str:
        return f", with the survey's {len(self.scales)} replicate weights ({self.name})"


@dataclass(frozen=True)
class Mixed(Sampling):
    """A design for each source, over that source's own rows."""

    designs: tuple[Sampling, ...]

    @property
    def noun(self) -> str:
        return next((d.noun for d in reversed(self.designs) if d.units is not None), "row")

    @cached_property
    def units(self) -> Array | None:
        if all(design.units is None for design in self.designs):
            return None
        own = (np.arange(d.n) if d.units is None else d.units for d in self.designs)
        return np.concatenate([u + rows.start for u, rows in zip(own, self.sources, strict=True)])

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        first, second = (
            design.deviations(values[:, rows], deleted)
            for design, rows in zip(self.designs, self.sources, strict=True)
        )
        return first.joined(second)

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        return np.hstack([design.resample(rng, reps) for design in self.designs])

    def facts(self) -> Iterator[str]:
        for design in self.designs:
            yield from design.facts()

    @property
    def method(self) -> str:
        return "".join(design.method for design in self.designs)
