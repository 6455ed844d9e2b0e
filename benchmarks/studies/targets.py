"""The ways in which a target population is sampled and described."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from pdtransport import Moments, Survey

from .people import MARKER_TERMS, RECORDED, Rng, at_ranks, clustered_ranks

STRATA = 15
FAY_RHO = 0.3


class Sample(NamedTuple):
    """A target's rows, the options that describe them, and the cells that they stand for."""

    rows: pd.DataFrame
    options: dict[str, Any]
    population: pd.DataFrame


def draw_target(rng: Rng, kind: str, cells: pd.DataFrame, n: int) -> Sample:
    """About ``n`` people from ``cells``, sampled as this kind of target is."""
    if kind == "survey, fpc":
        return _half_of_a_finite_population(rng, cells, n)
    if kind in ("survey", "Fay replicates", "jackknife replicates"):
        return _survey(rng, kind, cells, n)
    rows = at_ranks(cells, rng.random(n))
    if kind == "counts":
        counted = rows[RECORDED].value_counts().reset_index(name="people")
        return Sample(counted, {"counts": "people"}, cells)
    return Sample(rows, {}, cells)


def _in_psus(rng: Rng, cells: pd.DataFrame, n: int, psus_per_stratum: int) -> pd.DataFrame:
    """People in PSUs that differ in age."""
    psu = np.arange(n) % (STRATA * psus_per_stratum)
    rows = at_ranks(cells, clustered_ranks(rng, psu))
    return rows.assign(stratum=psu // psus_per_stratum, psu=psu % psus_per_stratum)


def _survey(rng: Rng, kind: str, cells: pd.DataFrame, n: int) -> Sample:
    """Two PSUs in each stratum, in which the old and the ill are oversampled."""
    rows = _in_psus(rng, cells, 2 * n, 2)
    chance = 0.2 + 0.7 * special.expit(rows.older + rows.severity - 1)
    rows = rows.assign(wt=400 / chance)[rng.random(len(rows)) < chance].reset_index(drop=True)
    if kind == "survey":
        return Sample(rows, {"survey": Survey("wt", strata="stratum", psu="psu")}, cells)
    stratum, psu = rows.stratum.to_numpy(), rows.psu.to_numpy()
    if kind == "Fay replicates":
        signs = linalg.hadamard(STRATA + 1)[stratum + 1] * (2 * psu[:, None] - 1)
        factors, method = 1 + (1 - FAY_RHO) * signs, {"method": "fay", "rho": FAY_RHO}
    else:
        kept = (2 * stratum + psu)[:, None] != np.arange(2 * STRATA)
        factors, method = kept * 2 * STRATA / (2 * STRATA - 1), {"method": "jk1"}
    replicates = pd.DataFrame(factors).mul(rows.wt, axis=0).add_prefix("wt")
    survey = Survey("wt", replicates=list(replicates), **method)
    return Sample(rows.join(replicates), {"survey": survey}, cells)


def _half_of_a_finite_population(rng: Rng, cells: pd.DataFrame, n: int) -> Sample:
    """Two of each stratum's four PSUs. The estimand is that of the people in all four."""
    everyone = _in_psus(rng, cells, 2 * n, 4)
    population = everyone[[*RECORDED, "older", "severity"]].value_counts(normalize=True)
    survey = Survey("wt", strata="stratum", psu="psu", fpc=0.5)
    rows = everyone[everyone.psu < 2].assign(wt=2.0)
    return Sample(rows, {"survey": survey}, population.reset_index(name="share"))


def published_table(rows: pd.DataFrame, marker: str) -> Moments:
    """The baseline table that a paper would print for these people."""
    if marker == "categories":
        entry = rows.marker.value_counts(normalize=True).to_dict()
    else:
        entry = (np.log(rows.marker) if marker == "skewed" else rows.marker > 0).mean()
    means = {"age": rows.age.mean(), "female": rows.female.mean(), MARKER_TERMS[marker]: entry}
    if marker != "skewed":
        return Moments(means, {"age": rows.age.std()}, len(rows))
    sds = {"age": rows.age.std(), MARKER_TERMS[marker]: np.log(rows.marker).std()}
    return Moments(means, sds, len(rows), margins={"marker": "lognormal"})
