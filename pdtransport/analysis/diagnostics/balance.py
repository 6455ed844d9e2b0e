"""Covariate balance between the source rows and the target, before and after weighting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.analysis.diagnostics.weighting import in_subgroup, source_groups
from pdtransport.arrays import CACHED_ROWS, Array, blocks, weighted_moments
from pdtransport.models.working import Models
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.reading.described import columns_of
from pdtransport.study.record import Study

_ROUNDING = 1e-11  # a relative variance below this is that of a constant


@dataclass(frozen=True)
class Balance:
    """Covariates' means and variances in the target, and in the source before and after weighting.

    A category counts as one covariate for each level. The target's arrays are (covariates,); the
    others are (source groups, covariates), with all arms together first. A variance's divisor is
    the total weight. "Before" has only the sampling weights.
    """

    names: list[str]
    target_mean: Array
    target_variance: Array
    mean_before: Array
    variance_before: Array
    mean_after: Array  # NaN without weights
    variance_after: Array

    def smd(self, means: Array) -> Array:
        """Standardized mean differences from the target, (source groups, covariates).

            (means - target_mean) / sqrt((variance_before + target_variance) / 2)

        The denominator is the same before and after weighting, so only the means move. Where a
        published table gives no variance, the source's stands for it.
        """
        target = np.where(
            np.isnan(self.target_variance), self.variance_before, self.target_variance
        )
        return smd(means, self.target_mean, self.variance_before + target)

    @cached_property
    def smd_before(self) -> Array:
        return self.smd(self.mean_before)

    @cached_property
    def smd_after(self) -> Array:
        return self.smd(self.mean_after)

    def columns(self) -> dict[str, Array]:
        """The tidy columns: covariate after covariate, with the source groups within each."""
        names = ("target_mean", "mean_before", "mean_after", "target_variance", "variance_after")
        return tidy_columns({n: getattr(self, n) for n in (*names, "smd_before", "smd_after")})


def smd(means: Array, reference: Array, summed_variances: Array) -> Array:
    """(means - reference) / sqrt(summed_variances / 2), and 0 between two equal constants."""
    spread = np.sqrt(summed_variances / 2)
    same_constant = (spread == 0) & np.isclose(means, reference)
    with np.errstate(all="ignore"):
        return np.where(same_constant, 0, (means - reference) / spread)


def tidy_columns(arrays: dict[str, Array]) -> dict[str, Array]:
    """A balance table's columns, with its variance ratio, from arrays (groups, covariates).

    An array that is the same for every group may be (covariates,).
    """
    target = arrays["target_variance"]
    with np.errstate(all="ignore"):
        ratio = arrays["variance_after"] / np.where(target > 0, target, np.nan)
    return {
        name: np.broadcast_to(values, ratio.shape).T.ravel()
        for name, values in (arrays | {"variance_ratio": ratio}).items()
    }


def measure_balance(models: Models, weights: Array | None, subgroup: int | None = None) -> Balance:
    """The balance in a subgroup, or overall. ``weights`` are on the rows with outcomes."""
    study = models.study
    observed = models.rows.observed
    covariates = (*study.covariates, *study.described)
    groups = [rows for _, rows in source_groups(study)]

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
    """A covariate's rows in a balance table: its name, or one for each level."""
    if isinstance(covariate, Amount):
        return [covariate.name]
    return [f"{covariate.name}: {level}" for level in covariate.levels]


def _all_moments(study: Study, weights: Array, rows: slice) -> Array:
    """Means and variances, (2, covariates): of the models' covariates, then of the described ones.

    A described column is averaged over those who have it.
    """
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
            x = covariate.values[rows]  # standardized, so that raw moments lose no digits
            mean = square = 0.0
            for block in blocks(len(w), CACHED_ROWS):
                mean += w[block].dot(x[block])
                square += (w[block] * x[block]).dot(x[block])
            variance = square - mean**2
            if not variance > _ROUNDING * (variance + mean**2):
                variance = 0.0
            scale = covariate.scale
            moments.append((mean * scale + covariate.center, variance * scale**2))
    return np.array(moments).reshape(-1, 2).T


def gap_error(
    models: Models, w: Array, rows: slice, subgroup: int | None, j: int
) -> tuple[float, float]:
    """The standard error of a weighted mean less the target's, and its degrees of freedom.

    ``j`` is the covariate's place in ``Balance.names``. ``w`` are the weights on ``rows``, taken as
    fixed. A row's influence value is w (x - mean) / sum(w), with the opposite sign in the target.
    """
    study = models.study
    covariate, name = [(c, name) for c in study.covariates for name in _names(c)][j]
    values = np.zeros((1, study.n))
    samples = [(rows, w / w.sum())]
    if study.target.has_rows:
        target = models.target(measured=True)
        t = in_subgroup(study, target.values.value[0], target.rows, subgroup)
        samples.append((target.rows, -t / t.sum()))
    for block, shares in samples:
        x = columns_of(covariate, block)[name]
        values[0, block] += shares * (x - np.abs(shares) @ x)
    deviations = study.sampling.deviations(values)
    df = deviations.degrees_of_freedom(np.ones(1)) if deviations.sources else deviations.most
    return float(np.sqrt(deviations.covariance[0, 0])), df
