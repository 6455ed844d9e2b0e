"""How often a call warns when every model is right and overlap is good.

Usage: python benchmarks/alarms.py [RUNS]
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import features
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from tabulate import tabulate

from pdtransport import TransportWarning

Rng = np.random.Generator


def _dr(frame: pd.DataFrame, **options: Any) -> object:
    return frame.transport.dr(**features.FORMULAS | options)


def binary(rng: Rng) -> object:
    frame = features.sample(rng)
    return _dr(frame.assign(Y=rng.random(len(frame)) < expit(frame.Y / 3 - 1)))


def wide(rng: Rng) -> object:
    noise = pd.DataFrame(rng.standard_normal((2300, 17))).add_prefix("Z")
    terms = " + ".join([features.TERMS, *noise])
    return _dr(
        features.sample(rng).join(noise), participation=f"S ~ {terms}", outcome=f"Y ~ {terms}"
    )


def surveyed(rng: Rng) -> object:
    frame = features.sample(rng, target=400)
    return _dr(frame.assign(wt=np.where(frame.S, 1, rng.lognormal(5, 1, len(frame)))), weights="wt")


def clustered(rng: Rng, sites: int, variance: str) -> object:
    """Sites differ in a covariate and in the outcome, and are randomized whole."""
    frame = features.sample(rng)
    site = rng.integers(sites, size=len(frame))
    x, y = rng.normal(0, 0.3, (2, sites))
    frame = frame.assign(site=site, A=site % 2, X2=frame.X2 + x[site], Y=frame.Y + y[site])
    return _dr(frame, cluster="site", variance=variance)


def five_subgroups(rng: Rng) -> object:
    frame = features.sample(rng, 2000, 3000).assign(K=rng.integers(5, size=5000))
    return _dr(frame, by="K", participation=f"S ~ {features.TERMS} + C(K)")


def observational(rng: Rng) -> object:
    frame = features.sample(rng).assign(Y=lambda d: d.X1 + rng.standard_normal(len(d)))
    return frame.transport.att(treatment=f"S ~ {features.TERMS}", outcome=f"Y ~ {features.TERMS}")


SCENARIOS: dict[str, Callable[[Rng], object]] = {
    "A trial of 800": lambda rng: _dr(features.sample(rng)),
    "A trial of 300": lambda rng: _dr(features.sample(rng, 300)),
    "A binary outcome": binary,
    "20 covariates": wide,
    "A target of 400 with log-normal weights": surveyed,
    "80 clusters": lambda rng: clustered(rng, 80, "sandwich"),
    "12 clusters, `small_sample`": lambda rng: clustered(rng, 12, "small_sample"),
    "2 subgroups": lambda rng: _dr(features.sample(rng), by="G"),
    "5 subgroups in a trial of 2,000": five_subgroups,
    "`att`": observational,
}


def measure(name: str, runs: int) -> tuple[str, str, str]:
    kinds, warned = Counter[str](), 0
    for run in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TransportWarning)
            SCENARIOS[name](np.random.default_rng([len(name), run]))
        warned += bool(caught)
        kinds.update({" ".join(str(w.message).split()[:2]) for w in caught})
    commonest = ", ".join(f"{kind} {count}" for kind, count in kinds.most_common(3))
    return name, f"{warned / runs:.1%}", commonest


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    rows = Parallel(-1)(delayed(measure)(name, runs) for name in SCENARIOS)
    print(tabulate(rows, ["Data", "Calls that warn", "Warnings, by their first words"], "github"))
