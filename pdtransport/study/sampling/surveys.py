"""Complex surveys: strata and primary sampling units (PSUs), alone or beside another design."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.wording import Labels
from pdtransport.study.sampling.deviations import Deviations
from pdtransport.study.sampling.independent import Sampling, totals


@dataclass(frozen=True)
class Strata(Sampling):
    """Primary sampling units (PSUs) drawn within strata.

    With U_hj the sum of the influence values u in PSU j of stratum h, which has n_h PSUs, and their
    mean M_h::

        V(u) = sum_h n_h / (n_h - 1) sum_j (U_hj - M_h) (U_hj - M_h)'

    on at most sum(n_h - 1) degrees of freedom. A PSU that the analysis has emptied still counts in
    n_h, with U = 0, as in an analysis of a domain.

    A sampling fraction f reduces only the error of having sampled the covariates. A target's rows
    have no other, and count with sqrt(1 - f) u. The rows that are ``spared`` also carry the error
    of assignment and outcomes, which a census would still have. With a the part of their u that the
    covariates explain (Abadie, Athey, Imbens and Wooldridge 2020)::

        covariance = (1 - f) V(u) + f V(u - a) = V(u - f a) + f (1 - f) V(a)

    stratum by stratum. Whatever a misses, or all of it without a ``basis``, errs on the wide side.
    """

    names: tuple[str | None, str | None]  # of the columns of strata and PSUs
    codes: Array  # each row's PSU, numbered from 0 without gaps
    stratum: Array  # each PSU's stratum, numbered from 0 without gaps
    sizes: Array  # each stratum's number of PSUs, n_h
    fractions: Array  # each stratum's sampling fraction, f; 1 where it was taken with certainty
    spared: Array | None = None  # a mask of the rows; None if there are none, or no fractions
    # For a = v B'B u within each group: B (directions, rows), the weights v, and each row's group.
    basis: Array | None = None
    masses: Array | None = None
    groups: Array | None = None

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

    @cached_property
    def _row_fractions(self) -> Array:
        return self.fractions[self.stratum[self.codes]]

    @cached_property
    def _shrinkage(self) -> Array:
        """The factor on each row's error: sqrt(1 - f), or 1 where it is spared."""
        factors = np.sqrt(1 - self._row_fractions)
        return factors if self.spared is None else np.where(self.spared, 1, factors)

    def _fitted(self, values: Array) -> Array:
        """The regression of ``values`` / v, (any, rows), on the covariates within each group."""
        assert self.basis is not None and self.groups is not None
        fitted = np.empty(values.shape)
        for group in np.unique(self.groups):
            rows = self.groups == group
            fitted[:, rows] = values[:, rows] @ self.basis[:, rows].T @ self.basis[:, rows]
        return fitted

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        of_rows, table = values[:, : self.n], values[:, self.n :]
        if self.basis is None:
            return self._gathered(of_rows * self._shrinkage, table)
        f = self._row_fractions
        explained = self._fitted(of_rows) * self.masses
        # The term f (1 - f) V(a). The R of a QR has its covariance, in no more pieces than means.
        pieces = self._gathered(explained * np.sqrt(f * (1 - f)), table).units
        normal = np.hstack([np.linalg.qr(pieces.T).R.T, table])
        return self._gathered(of_rows - f * explained, normal)

    def _gathered(self, values: Array, normal: Array) -> Deviations:
        """The pieces of V(``values``), one for each PSU, beside the ``normal`` pieces.

        ``values`` are (means, rows). A PSU that is alone in its stratum is compared with 0, which
        is the mean of all influence values.
        """
        psu_copies, emptied = self._copies
        n = self.sizes
        sums = totals(self.codes, values)
        means = totals(self.stratum, sums) / n * (n > 1)
        correction = n / np.maximum(n - 1, 1)
        # Each stratum's emptied PSUs are one more piece, with totals of 0.
        stratum = np.concatenate([self.stratum, np.flatnonzero(emptied)])
        copies = np.concatenate([psu_copies, emptied[emptied > 0]])
        pieces = -means[:, stratum]
        pieces[:, : len(psu_copies)] += sums / psu_copies
        pieces *= np.sqrt(copies * correction[stratum])
        df = max((n - 1).sum(), 1)
        sources = ((np.arange(len(stratum)), df),) if self.names[1] else ()
        return Deviations(pieces, normal, df, sources, copies / correction[stratum])

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        """Rao and Wu's bootstrap factors on the weights, (replicates, rows).

        A row whose PSU changes by d gets 1 + sqrt(1 - f) d, or 1 + d if it is spared. With a basis,
        the resample's covariates are then tilted back towards the sample's, by the fitted part of
        f d + sqrt(f (1 - f)) d*, where d* is a second draw. That gives the covariance above.
        """
        changes = self._changes(rng, reps)
        factors = 1 + self._shrinkage * changes
        if self.basis is None:
            return factors
        f = self._row_fractions
        excess = f * changes + np.sqrt(f * (1 - f)) * self._changes(rng, reps)
        return factors * np.exp(-self._fitted(excess * self.masses))

    def _changes(self, rng: np.random.Generator, reps: int) -> Array:
        """The relative change in each row's weight in resamples, (replicates, rows).

        Each stratum has n - 1 draws from its n PSUs. One that is drawn m times changes by
        m n / (n - 1) - 1. A lonely PSU changes by +1 or -1.
        """
        psu_copies, emptied = self._copies
        changes = np.empty((reps, len(self.stratum)))
        order = np.argsort(self.stratum, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.stratum))[:-1])
        for h, (psus, n) in enumerate(zip(members, self.sizes, strict=True)):
            if n > 1:
                shares = np.append(psu_copies[psus], emptied[h])
                drawn = rng.multinomial(round(n) - 1, shares / shares.sum(), reps)[:, :-1]
                changes[:, psus] = drawn / psu_copies[psus] * n / (round(n) - 1) - 1
            else:
                changes[:, psus] = rng.choice([-1.0, 1.0], (reps, 1))
        return changes.take(self.codes, axis=1)

    def facts(self, labels: Labels) -> Iterator[str]:
        strata, psu = self.names
        line = f"Survey design: {self.sizes.sum():,.0f} {self.noun}s"
        if psu:
            line += f" ({labels.column(psu)})"
        if strata:
            line += f" in {len(self.sizes):,} strata ({labels.column(strata)})"
        yield f"{line}; {(self.sizes - 1).sum():,.0f} degrees of freedom"

    def method(self, labels: Labels) -> str:
        kinds = zip(("strata", "primary sampling units"), self.names, strict=True)
        parts = [f"{kind} ({labels.column(name)})" for kind, name in kinds if name] or ["weights"]
        correction = ", with a finite-population correction" if self.fractions.any() else ""
        if self.spared is not None:
            correction += " for the sampling of the target's covariates only"
        return f", allowing for the survey's {' and '.join(parts)}{correction}"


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

    def facts(self, labels: Labels) -> Iterator[str]:
        for design in self.designs:
            yield from design.facts(labels)

    def method(self, labels: Labels) -> str:
        return "".join(design.method(labels) for design in self.designs)
