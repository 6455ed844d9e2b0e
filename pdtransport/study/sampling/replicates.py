"""A survey that states its design as replicate weights, and the PSUs that they reveal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.wording import Labels
from pdtransport.study.sampling.deviations import Deviations
from pdtransport.study.sampling.independent import Sampling, totals

# Post-stratification moves every weight a little in every replicate. A change smaller than this
# share of the design's usual drop is taken for such an adjustment.
_ADJUSTMENT = 0.3
# It also gives the replicates faint directions. One with less than this share of a PSU's variance
# is no degree of freedom.
_FAINT = 0.02


@dataclass(frozen=True)
class ReplicateWeights(Sampling):
    """A survey that states its design as sets of replicate weights.

    To first order, replicate r moves the means by D_r = sum_i u_i (w_ri / w_i - 1), where u_i are
    row i's influence values. So nothing is refitted, and::

        covariance = sum_r scales_r D_r D_r'

    Let C (replicates, PSUs) be each PSU's mean change times sqrt(scales), and W S Z' its singular
    value decomposition. The degrees of freedom are its rank. Turning the replicates' deviations by
    W Z' keeps the covariance and gives one piece for each PSU, which is worth (Z Z')_gg degrees of
    freedom. For a jackknife or balanced half-samples, those are the pieces of ``Strata``.
    """

    name: str  # of the method
    changes: Array  # (replicates, rows): the replicate's weight over the full one, less 1
    scales: Array  # (replicates,): the factor on each one's squared deviation
    codes: Array | None = None  # each row's PSU, from ``psus_of``; None in results up to 0.2.0

    @property
    def noun(self) -> str:
        return "row" if self.codes is None else "PSU"

    @property
    def units(self) -> Array | None:
        return self.codes

    @cached_property
    def _psu_changes(self) -> Array:
        """C, (replicates, PSUs): each PSU's mean change of weight, times sqrt(scales)."""
        assert self.codes is not None
        means = totals(self.codes, self.changes) / np.bincount(self.codes)
        return means * np.sqrt(self.scales)[:, None]

    @cached_property
    def spread(self) -> float:
        """The median over PSUs of sum_r scales_r (w_r / w - 1)^2.

        It is the variance that the replicates give to a PSU's total of 1. Every method, with its
        own scales, makes that 1, less any sampling fraction.
        """
        return float(np.median(np.square(self._psu_changes).sum(axis=0)))

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """W (replicates, rank) and Z (PSUs, rank) of C = W S Z', without the faint directions."""
        changes = self._psu_changes
        variances, of_replicates = np.linalg.eigh(changes @ changes.T)
        kept = variances > max(_FAINT * self.spread, np.finfo(np.float32).eps)
        if self.name == "jk1":  # whose replicates average to the full sample
            kept[0] = False
        of_replicates = of_replicates[:, kept]
        return of_replicates, changes.T @ of_replicates / np.sqrt(variances[kept])

    @cached_property
    def _df(self) -> int:
        """The design's degrees of freedom: the rank of the replicates' changes."""
        if self.codes is None:
            return max(int(np.linalg.matrix_rank(self.changes @ self.changes.T, hermitian=True)), 1)
        return max(self._directions[0].shape[1], 1)

    def deviations(self, values: Array, deleted: bool = False) -> Deviations:
        """A piece for each PSU. Variance in the faint directions costs no degrees of freedom."""
        pieces = values[:, : self.n] @ self.changes.T * np.sqrt(self.scales)
        normal = values[:, self.n :]
        copies = np.full(len(self.scales), self._df / len(self.scales))
        if self.codes is not None:
            of_replicates, of_psus = self._directions
            along = pieces @ of_replicates
            normal = np.hstack([pieces - along @ of_replicates.T, normal])
            pieces = along @ of_psus.T
            copies = np.square(of_psus).sum(axis=1).clip(np.finfo(float).eps, 1)
        return Deviations(pieces, normal, self._df, ((np.arange(len(copies)), self._df),), copies)

    def resample(self, rng: np.random.Generator, reps: int) -> Array:
        raise NotImplementedError("A call with replicate weights and a bootstrap is refused.")

    def facts(self, labels: Labels) -> Iterator[str]:
        count = len(self.scales)
        yield f"Survey design: {count} {self.name} replicates; {self._df} degrees of freedom"

    def method(self, labels: Labels) -> str:
        return f", with the survey's {len(self.scales)} replicate weights ({self.name})"


def psus_of(changes: Array) -> Array:
    """Each row's PSU, numbered from 0, given its relative ``changes``: (replicates, rows).

    The rows of a PSU are left out, or weighted down, in the same replicates, however those were
    adjusted afterwards. A row that is never weighted down, as half are in a paired jackknife, goes
    by the replicates that weight it up. Rows that no replicate moves make one PSU together.
    """
    drop, rise = -changes.min(axis=0), changes.max(axis=0)
    # The usual drop is a high quantile, since some rows may never move.
    least = _ADJUSTMENT * np.quantile(np.minimum(np.maximum(drop, rise), 1), 0.9)
    drops = drop > least
    marked = np.where(drops, changes < -drop / 2, (changes > rise / 2) & (rise > least))
    patterns = np.ascontiguousarray(np.packbits(np.vstack([drops, marked]), axis=0).T)
    return np.unique(patterns.view(f"V{patterns.shape[1]}").ravel(), return_inverse=True)[1]
