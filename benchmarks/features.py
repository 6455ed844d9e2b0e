"""Bias and coverage with few clusters, published SDs, the bootstrap and learners."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from montecarlo import Scenario, markdown, run_from_arguments
from scipy import special

from pdtransport import Bootstrap, Moments

Tables = dict[str, pd.DataFrame]
TERMS = "X1 + X2 + G"
FORMULAS = {"participation": f"S ~ {TERMS}", "treatment": "A", "outcome": f"Y ~ {TERMS}"}
EFFECT = 2.0  # 1 + X1 + G, with a mean X1 of 0.5 and half in group 1


def sample(rng: np.random.Generator, trial: int = 800, target: int = 1500) -> pd.DataFrame:
    """Normal covariates with shifted means, which makes the logistic model right."""
    s = np.arange(trial + target) < trial
    x = rng.standard_normal((2, len(s))) + np.outer([0.5, 0.3], ~s)
    g, a = (rng.random(len(s)) < np.where(s, 0.4, 0.5)).astype(int), rng.integers(2, size=len(s))
    y = x.sum(axis=0) + g + a * (1 + x[0] + g) + rng.standard_normal(len(s))
    return pd.DataFrame(
        {"S": s, "X1": x[0], "X2": x[1], "G": g, "A": a, "Y": np.where(s, y, np.nan)}
    )


def _both(frame: pd.DataFrame, **options: Any) -> Tables:
    tables = {}
    for method in ("sandwich", "small_sample"):
        table = frame.transport.dr(**FORMULAS | options, variance=method).compare()
        tables[method] = table[table.estimator.isin(["om", "iow2", "dr2", "dr3"])]
    return tables


def clustered(rng: np.random.Generator, sites: int) -> Tables:
    """Each site has its own level of outcomes and its own effect."""
    frame = sample(rng)
    site = rng.integers(sites, size=len(frame))
    level, effect = 0.5 * rng.standard_normal((2, sites))
    return _both(
        frame.assign(site=site, Y=frame.Y + level[site] + frame.A * effect[site]), cluster="site"
    )


def published(rng: np.random.Generator) -> Tables:
    frame = sample(rng, target=200)
    target = frame.loc[~frame.S, ["X1", "X2", "G"]]
    table = Moments(target.mean().to_dict(), target[["X1", "X2"]].std().to_dict(), 200)
    estimate = partial(frame[frame.S].transport.iow, population=table, treatment="A", outcome="Y")
    return {method: estimate(variance=method).tidy() for method in ("sandwich", "small_sample")}


def resampled(rng: np.random.Generator) -> Tables:
    variance = Bootstrap(250, seed=int(rng.integers(2**31)))
    return {"bootstrap": sample(rng, 400, 600).transport.dr(**FORMULAS, variance=variance).tidy()}


def _nonlinear(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The participation probability and the effect: both bend in X1."""
    return special.expit(0.7 - 1.2 * np.abs(x[0]) + 0.3 * x[1]), 1 + 2 * np.abs(x[0]) + np.sin(
        2 * x[1]
    )


def learned(rng: np.random.Generator) -> Tables:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    x = rng.uniform(-2, 2, (2, 3000))
    p, effect = _nonlinear(x)
    s, a = rng.random(3000) < p, rng.integers(2, size=3000)
    y = x[0] ** 2 + x[1] + a * effect + rng.standard_normal(3000)
    frame = pd.DataFrame({"S": s, "X1": x[0], "X2": x[1], "A": a, "Y": np.where(s, y, np.nan)})
    estimate = partial(
        frame.transport.dr, participation="S ~ X1 + X2", treatment="A", outcome="Y ~ X1 + X2"
    )
    learners = {
        "participation": HistGradientBoostingClassifier(max_depth=2, max_iter=50),
        "outcome": HistGradientBoostingRegressor(max_depth=2, max_iter=60, learning_rate=0.2),
    }
    boosted = estimate(learners=learners, seed=int(rng.integers(2**31)))
    return {"linear models, sandwich": estimate().tidy(), "boosted, influence": boosted.tidy()}


def scenarios() -> Iterator[Scenario]:
    yield Scenario("field", "12 clusters", EFFECT, partial(clustered, sites=12))
    yield Scenario("beyond", "published means and SDs", EFFECT, published)
    yield Scenario("beyond", "bootstrap", EFFECT, resampled)
    p, effect = _nonlinear(np.array(np.meshgrid(*[np.arange(-1.998, 2, 0.004)] * 2)))
    yield Scenario(
        "learners", "both linear models wrong", np.average(effect, weights=1 - p), learned
    )


if __name__ == "__main__":
    print(markdown(run_from_arguments(list(scenarios()), __doc__), {}))
