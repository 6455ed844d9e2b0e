"""The covariates whose sampling error a finite-population correction removes, in one study."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.record import Study
from pdtransport.study.sampling.surveys import Strata

# A regression on p terms explains about p / n of pure noise. With fewer PSUs than this for each
# term, it would take a noticeable part of the outcomes' error for the covariates'.
_PSUS_PER_TERM = 10
_COLLINEAR = 1e-8  # of the largest eigenvalue of the covariates' correlations


def with_covariate_basis(study: Study) -> Study:
    """The study, with the basis on which its survey regresses influence values, if it needs one.

    It does when the surveyed rows are the target themselves and have a sampling fraction.
    """
    design = study.sampling
    if not isinstance(design, Strata) or design.spared is None or not study.covariates:
        return study
    if study.rows.trial != study.rows.everyone or not study.target.has_rows:
        return study
    x = np.vstack([_columns(covariate) for covariate in study.covariates])
    groups = np.zeros(study.n, dtype=np.int8) if study.subgroups is None else study.subgroups.codes
    basis = np.zeros(x.shape)
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        directions = _orthonormal(x[:, rows], study.v[rows])
        if design.count(rows) >= _PSUS_PER_TERM * len(directions):
            basis[: len(directions), rows] = directions
    return replace(study, sampling=replace(design, basis=basis, masses=study.v, groups=groups))


def _columns(covariate: Amount | Categories) -> Array:
    """A covariate as (columns, rows): its values, or an indicator of each level."""
    if isinstance(covariate, Categories):
        return np.equal.outer(np.arange(len(covariate.levels)), covariate.codes).astype(float)
    return covariate.values[None, :].astype(float)


def _orthonormal(x: Array, v: Array) -> Array:
    """B (directions, rows), spanning the centred ``x`` (columns, rows), with B diag(v) B' = I."""
    x = x[np.ptp(x, axis=1) > 0]
    x = x - (x @ v / v.sum())[:, None]
    x /= np.sqrt(np.square(x) @ v)[:, None]
    sizes, vectors = np.linalg.eigh(x * v @ x.T)
    kept = sizes > _COLLINEAR * sizes.max(initial=0)
    return (vectors[:, kept] / np.sqrt(sizes[kept])).T @ x
