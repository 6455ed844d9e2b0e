"""Bias and coverage for complex surveys, overlap weights and imputation."""

from __future__ import annotations

from functools import partial
from typing import Any

import features
import numpy as np
import pandas as pd
import tally
from scipy import special

from pdtransport import Impute, Survey

Rng = np.random.Generator
STRATA, PSUS, PEOPLE = 15, 2, 80
DESIGN = Survey("wt", strata="stratum", psu="psu")


def survey(rng: Rng) -> pd.DataFrame:
    """PSUs differ in the effect modifier and in the share of a small domain; G is oversampled.

    The mean of X1 is 0.5, and half are in group 1, in the domain too.
    """
    psu = np.arange(STRATA * PSUS).repeat(PEOPLE)
    stratum, n = psu // PSUS, len(psu)
    level = np.linspace(-0.3, 0.3, STRATA)[stratum] + rng.normal(0, 0.25, STRATA * PSUS)[psu]
    g = rng.random(n) < 0.7
    return pd.DataFrame(
        {
            "S": False,
            "stratum": stratum,
            "psu": psu % PSUS,
            "wt": np.where(g, 500 / 0.7, 500 / 0.3),
            "G": g * 1,
            "X1": 0.5 + level + 0.95 * rng.standard_normal(n),
            "X2": 0.3 + rng.standard_normal(n),
            "domain": rng.random(n) < rng.beta(1, 15, STRATA * PSUS)[psu],
        }
    )


def surveyed(rng: Rng, variance: str, **options: Any) -> dict[str, Any]:
    trial = features.sample(rng, 1500, 0).assign(domain=rng.random(1500) < 0.2)
    frame = pd.concat([trial, survey(rng)])
    fit = frame.transport.dr(**features.FORMULAS, survey=DESIGN, variance=variance, **options)
    return tally.covered(fit.tidy().iloc[-1], features.EFFECT)


def one_study(rng: Rng) -> dict[str, Any]:
    d = survey(rng)
    a = rng.random(len(d)) < special.expit(0.5 * d.X2)
    d = d.assign(A=a, Y=d.X2 + a * (1 + d.X1 + d.G) + rng.standard_normal(len(d)))
    call = {"treatment": "A ~ X2", "outcome": f"Y ~ {features.TERMS}", "variance": "small_sample"}
    return tally.covered(d.transport.ate(**call, survey=DESIGN).tidy().iloc[-1], features.EFFECT)


def overlap(rng: Rng) -> dict[str, Any]:
    """By symmetry, the overlap population's mean of X is 0."""
    x = rng.standard_normal(1000)
    a = rng.random(1000) < special.expit(2 * x)
    d = pd.DataFrame({"X": x, "A": a, "Y": x + a * (1 + x) + rng.standard_normal(1000)})
    return tally.covered(d.transport.ato(treatment="A ~ X", outcome="Y ~ X").tidy().iloc[-1], 1)


def incomplete(rng: Rng, impute: bool) -> dict[str, Any]:
    """30% of the modifier is missing: by the outcome in the trial, and by X2 in the target."""
    d = features.sample(rng)
    odds = np.where(d.S, 0.6 * (d.Y - 2.9), d.X2 - 1.3)
    d["X1"] = d.X1.mask(rng.random(len(d)) < special.expit(odds))
    missing = Impute(seed=int(rng.integers(2**31))) if impute else "drop"
    fit = d.transport.dr(**features.FORMULAS, missing=missing)
    return {**tally.covered(fit.tidy().iloc[-1], features.EFFECT), "missing": d.X1.isna().mean()}


TRIALS: dict[str, tally.Trial] = {
    "Imputation": partial(incomplete, impute=True),
    "Dropping rows": partial(incomplete, impute=False),
    **{
        f"Survey{name}, {variance}": partial(surveyed, variance=variance, **options)
        for name, options in {"": {}, ", small domain": {"eligible": "domain"}}.items()
        for variance in ("sandwich", "small_sample")
    },
    "One study that is a survey, small_sample": one_study,
    "Overlap weights": overlap,
}

if __name__ == "__main__":
    tally.main(TRIALS, __doc__)
