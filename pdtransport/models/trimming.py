"""Who is so poorly represented that ``trim`` leaves them out."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pdtransport.arrays import Array
from pdtransport.models.working import Models
from pdtransport.study.matrices.variables import Categories


def poorly_represented(models: Models, columns: Collection[str]) -> Array:
    """A mask over the study's rows, of those that ``trim`` leaves out.

    With a cut c, they have p / (1 - p) under c times the overall odds or, in one study, some e_a
    under c. The models are fitted without their usual checks, which trimming is there to satisfy.
    With ``trim="range"``, the numeric covariates among ``columns`` and all categories are compared.
    """
    study, rows = models.study, models.rows
    cut = models.request.trim
    if not isinstance(cut, float | np.floating):
        return _beyond_range(models, columns)
    if models.request.design.transports:
        p = study.known.get("participation")
        if p is None:
            p = models.fit(models.participation_task()).predict(rows.measured).value[0]
        overall_odds = study.v[rows.trial].sum() / study.v[rows.outside].sum()
        return p < cut * overall_odds * (1 - p)
    if len(study.arms) == 1:  # whose probability is 1
        return np.zeros(study.n, dtype=bool)
    e = study.known.get("treatment")
    if e is None:
        model = models.fit(models.treatment_task())
        e = np.vstack([model.predict(rows.trial, level=a).value for a in range(len(study.arms))])
    return np.asarray((e[study.adjusted_arms] < cut).any(axis=0))


def _beyond_range(models: Models, columns: Collection[str]) -> Array:
    """The target's rows with a level or a value that the trial, or in one study an arm, lacks."""
    study, rows = models.study, models.rows
    sources: list[slice | Array] = [rows.trial]
    if not models.request.design.transports:
        codes = study.treatment.codes
        sources = [np.flatnonzero(codes == arm) for arm in study.adjusted_arms]
    beyond = np.zeros(study.n, dtype=bool)
    for covariate in study.covariates:
        for source in sources:
            if isinstance(covariate, Categories):
                beyond |= ~np.isin(covariate.codes, covariate.codes[source])
            elif covariate.name in columns:
                x = covariate.values
                beyond |= (x < x[source].min()) | (x > x[source].max())
    return beyond if study.focal is None else beyond & (study.treatment.codes == study.focal)
