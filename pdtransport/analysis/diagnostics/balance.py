"""Covariate balance between the source rows and the target, before and after weighting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.analysis.diagnostics.weighting import in_subgroup, source_groups
from pdtransport.arrays import Array, weighted_moments
from pdtransport.models.working import Models
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.reading.described import columns_of
from pdtransport.study.record import Study

_ROUNDING = 1e-11  # a relative variance below this is that of a constant


@dataclass(frozen=True)
class Balance:
    """The target's arrays are (covariates,); the others are (source groups, covariates)."""

    names: list[str]
    target_mean: Array
    target_variance: Array
    mean_before: Array
    variance_before: Array
    mean_after: Array  # NaN without weights
    variance_after: Array

    def smd(self, means: Array) -> Array:
        """The denominator is the same before and after, so only the means move."""
        target = np.where(
            np.isnan(self.target_variance), self.variance_before, self.target_variance
        )
        spread = np.sqrt((self.variance_before + target) / 2)
        gap = means - self.target_mean
        with np.errstate(all="ignore"):
            return np.where((spread == 0) & np.isclose(means, self.target_mean), 0, gap / spread)

    @cached_property
    def smd_before(self) -> Array:
        return self.smd(self.mean_before)

    @cached_property
    def smd_after(self) -> Array:
        return self.smd(self.mean_after)

    def columns(self) -> dict[str, Array]:
        """Covariate after covariate, with the groups within each."""
        with np.errstate(all="ignore"):
            ratio = self.variance_after / np.where(
                self.target_variance > 0, self.target_variance, np.nan
            )
        names = ("target_mean", "mean_before", "mean_after", "target_variance", "variance_after")
        arrays = {name: getattr(self, name) for name in (*names, "smd_before", "smd_after")}
        return {
            name: np.broadcast_to(values, ratio.shape).T.ravel()
            for name, values in (arrays | {"variance_ratio": ratio}).items()
        }


def measure_balance(models: Models, weights: Array | None, subgroup: int | None = None) -> Balance:
    study, observed = models.study, models.rows.observed
    covariates, groups = (
        (*study.covariates, *study.described),
        [rows for _, rows in source_groups(study)],
    )

    def of_groups(values: Array) -> Array:
        w = in_subgroup(study, values, observed, subgroup)
        return np.stack([_all_moments(study, w[rows], rows) for rows in groups], axis=1)

    before = of_groups(study.v[observed])
    after = np.full_like(before, np.nan) if weights is None else of_groups(weights)
    if (stated := study.target.stated) is None:
        t = models.target(measured=True)
        target = _all_moments(
            study, in_subgroup(study, t.values.value[0], t.rows, subgroup), t.rows
        )
    else:
        target = np.hstack([np.empty((2, 0)), *(stated.described[c.name] for c in covariates)])
    return Balance([name for c in covariates for name in _names(c)], *target, *before, *after)


def _names(covariate: Amount | Categories) -> list[str]:
    if isinstance(covariate, Amount):
        return [covariate.name]
    return [f"{covariate.name}: {level}" for level in covariate.levels]


def _all_moments(study: Study, weights: Array, rows: slice) -> Array:
    """Those of the models' covariates, then of the described ones among those who have them."""
    if not study.described:
        return _moments(study.covariates, weights, rows)
    described = [
        weighted_moments(x, weights) for c in study.described for x in columns_of(c, rows).values()
    ]
    return np.hstack([_moments(study.covariates, weights, rows), np.reshape(described, (-1, 2)).T])


def _moments(covariates: tuple[Amount | Categories, ...], weights: Array, rows: slice) -> Array:
    """Weighted means and variances, (2, covariates); the variance's divisor is the total weight."""
    w = weights / weights.sum()
    moments: list[tuple[float, float]] = []
    for covariate in covariates:
        if isinstance(covariate, Categories):
            shares = np.bincount(covariate.codes[rows], w, minlength=len(covariate.levels))
            variances = np.where(shares >= 1 - _ROUNDING, 0.0, shares * (1 - shares))
            moments += zip(shares, variances, strict=True)
        else:
            mean, variance = weighted_moments(covariate.values[rows], w)
            if not variance > _ROUNDING * (variance + mean**2):
                variance = 0.0
            scale = covariate.scale
            moments.append((mean * scale + covariate.center, variance * scale**2))
    return np.array(moments).reshape(-1, 2).T


def gap_error(
    models: Models, w: Array, rows: slice, subgroup: int | None, j: int
) -> tuple[float, float]:
    """The standard error of a weighted mean less the target's, and its degrees of freedom.

    ``j`` counts the rows of a balance table. The weights are taken as fixed.
    """
    study = models.study
    covariate, name = [(c, name) for c in study.covariates for name in _names(c)][j]
    values, samples = np.zeros((1, study.n)), [(rows, w / w.sum())]
    if study.target.has_rows:
        target = models.target(measured=True)
        t = in_subgroup(study, target.values.value[0], target.rows, subgroup)
        samples.append((target.rows, -t / t.sum()))
    for own, shares in samples:
        x = columns_of(covariate, own)[name]
        values[0, own] += shares * (x - np.abs(shares) @ x)
    deviations = study.sampling.deviations(values)
    df = deviations.degrees_of_freedom(np.ones(1)) if deviations.sources else deviations.most
    return float(np.sqrt(deviations.covariance[0, 0])), df
