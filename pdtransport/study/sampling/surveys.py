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
    """Primary sampling units (PSUs) drawn within strata.

    With U_hj the sum of the influence values in PSU j of stratum h, which has n_h PSUs, their mean
    M_h and the sampling fraction f_h::

        covariance = sum_h (1 - f_h) n_h / (n_h - 1) sum_j (U_hj - M_h) (U_hj - M_h)'

    on at most sum(n_h - 1) degrees of freedom. A PSU that the analysis has emptied still counts in
    n_h, with U = 0, as in an analysis of a domain.
    """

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
        """The PSUs that each code stands for, and each stratum's number of emptied PSUs."""
        psu_copies = np.ones(len(self.stratum))
        if self.copies is not None:
            psu_copies[self.codes] = self.copies
        return psu_copies, np.maximum(self.sizes - np.bincount(self.stratum, psu_copies), 0)

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        """A piece for each PSU. A lonely one is compared with 0, the mean of influence values."""
        psu_copies, emptied = self._copies
        n = self.sizes
        sums = totals(self.codes, values[:, : self.n])
        means = totals(self.stratum, sums) / n * (n > 1)
        correction = n / np.maximum(n - 1, 1)
        # Each stratum's emptied PSUs are one more piece, with totals of 0.
        stratum = np.concatenate([self.stratum, np.flatnonzero(emptied)])
        copies = np.concatenate([psu_copies, emptied[emptied > 0]])
        pieces = -means[:, stratum]
        pieces[:, : len(psu_copies)] += sums / psu_copies
        pieces *= np.sqrt(copies * ((1 - self.fractions) * correction)[stratum])
        df = max((n - 1).sum(), 1)
        sources = ((np.arange(len(stratum)), df),) if self.names[1] else ()
        return Deviations(pieces, values[:, self.n :], df, sources, copies / correction[stratum])

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        """Rao and Wu's bootstrap factors on the weights, (replicates, rows).

        Each stratum has n - 1 draws from its n PSUs. One that is drawn m times gets the factor 1 +
        sqrt(1 - f) (m n / (n - 1) - 1). A lonely PSU gets 1 +/- sqrt(1 - f).
        """
        psu_copies, emptied = self._copies
        factors = np.empty((reps, len(self.stratum)))
        order = np.argsort(self.stratum, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])
        for h, (psus, n) in enumerate(zip(members, self.sizes, strict=True)):
            if n > 1:
                shares = np.append(psu_copies[psus], emptied[h])
                drawn = rng.multinomial(round(n) - 1, shares / shares.sum(), reps)[:, :-1]
                change = drawn / psu_copies[psus] * n / (round(n) - 1) - 1
            else:
                change = rng.choice([-1.0, 1.0], (reps, 1))
            factors[:, psus] = 1 + np.sqrt(1 - self.fractions[h]) * change
        return factors.take(self.codes, axis=1)

    def facts(self) -> Iterator[str]:
        strata, psu = self.names
        line = f"Survey design: {self.sizes.sum():,.0f} {self.noun}s"
        if psu:
            line += f" ({psu})"
        if strata:
            line += f" in {len(self.sizes):,} strata ({strata})"
        yield f"{line}; {(self.sizes - 1).sum():,.0f} degrees of freedom"

    @property
    def method(self) -> str:
        kinds = zip(("strata", "primary sampling units"), self.names, strict=True)
        parts = [f"{kind} ({name})" for kind, name in kinds if name] or ["weights"]
        correction = ", with a finite-population correction" if self.fractions.any() else ""
        return f", allowing for the survey's {' and '.join(parts)}{correction}"


@dataclass(frozen=True)
class ReplicateWeights(Sampling):
    """A survey that states its design as sets of replicate weights.

    To first order, replicate r moves the means by D_r = sum_i u_i (w_ri / w_i - 1), where u_i are
    row i's influence values. So nothing is refitted, and::

        covariance = sum_r scales_r D_r D_r'

    The degrees of freedom are the rank of ``changes``.
    """

    name: str  # of the method
    changes: Array  # (replicates, rows): the replicate's weight over the full one, less 1
    scales: Array

    @cached_property
    def _df(self) -> int:
        return max(int(np.linalg.matrix_rank(self.changes @ self.changes.T, hermitian=True)), 1)

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        count = len(self.scales)
        pieces = values[:, : self.n] @ self.changes.T * np.sqrt(self.scales)
        sources = ((np.arange(count), self._df),)
        copies = np.full(count, self._df / count)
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
    """Two independent sources with different designs, such as a trial beside a survey.

    Each of ``designs`` covers its own source's rows, numbered from 0. Their covariances add.
    """

    designs: tuple[Sampling, ...]

    @property
    def noun(self) -> str:
        return next((d.noun for d in reversed(self.designs) if d.units is not None), "row")

    @cached_property
    def units(self) -> Array | None:
        if all(design.units is None for design in self.designs):
            return None
        codes = (np.arange(d.n) if d.units is None else d.units for d in self.designs)
        return np.concatenate([u + rows.start for u, rows in zip(codes, self.sources, strict=True)])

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
