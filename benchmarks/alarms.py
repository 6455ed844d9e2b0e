"""How often a call warns when every model is right and overlap is good."""

from __future__ import annotations

from typing import Any

import features
import numpy as np
import pandas as pd
import tally
from scipy import special

Rng = np.random.Generator


def _dr(frame: pd.DataFrame, **options: Any) -> dict[str, Any]:
    frame.transport.dr(**features.FORMULAS | options)
    return {}


def binary(rng: Rng) -> dict[str, Any]:
    frame = features.sample(rng)
    return _dr(frame.assign(Y=rng.random(len(frame)) < special.expit(frame.Y / 3 - 1)))


def wide(rng: Rng) -> dict[str, Any]:
    noise = pd.DataFrame(rng.standard_normal((2300, 17))).add_prefix("Z")
    terms = " + ".join([features.TERMS, *noise])
    return _dr(
        features.sample(rng).join(noise), participation=f"S ~ {terms}", outcome=f"Y ~ {terms}"
    )


def surveyed(rng: Rng) -> dict[str, Any]:
    frame = features.sample(rng, target=400)
    return _dr(frame.assign(wt=np.where(frame.S, 1, rng.lognormal(5, 1, len(frame)))), weights="wt")


def clustered(rng: Rng, sites: int, variance: str) -> dict[str, Any]:
    """Sites differ in a covariate and in the outcome, and are randomized whole."""
    frame = features.sample(rng)
    site = rng.integers(sites, size=len(frame))
    x, y = rng.normal(0, 0.3, (2, sites))
    frame = frame.assign(site=site, A=site % 2, X2=frame.X2 + x[site], Y=frame.Y + y[site])
    return _dr(frame, cluster="site", variance=variance)


def five_subgroups(rng: Rng) -> dict[str, Any]:
    frame = features.sample(rng, 2000, 3000).assign(K=rng.integers(5, size=5000))
    return _dr(frame, by="K", participation=f"S ~ {features.TERMS} + C(K)")


def skewed(rng: Rng) -> dict[str, Any]:
    """A log-normal covariate, whose variance in a sample is often far from the truth."""
    frame = features.sample(rng)
    terms = f"{features.TERMS} + lab"
    frame = frame.assign(lab=rng.lognormal(size=len(frame)))
    return _dr(frame, participation=f"S ~ {terms}", outcome=f"Y ~ {terms}")


def observational(rng: Rng) -> dict[str, Any]:
    frame = features.sample(rng).assign(Y=lambda d: d.X1 + rng.standard_normal(len(d)))
    frame.transport.att(treatment=f"S ~ {features.TERMS}", outcome=f"Y ~ {features.TERMS}")
    return {}


SCENARIOS: dict[str, tally.Trial] = {
    "A trial of 800": lambda rng: _dr(features.sample(rng)),
    "A trial of 300": lambda rng: _dr(features.sample(rng, 300)),
    "A binary outcome": binary,
    "20 covariates": wide,
    "A log-normal covariate": skewed,
    "A target of 400 with log-normal weights": surveyed,
    "80 clusters": lambda rng: clustered(rng, 80, "sandwich"),
    "12 clusters, `small_sample`": lambda rng: clustered(rng, 12, "small_sample"),
    "2 subgroups": lambda rng: _dr(features.sample(rng), by="G"),
    "5 subgroups in a trial of 2,000": five_subgroups,
    "`att`": observational,
}


if __name__ == "__main__":
    tally.main(SCENARIOS, __doc__)
