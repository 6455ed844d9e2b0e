"""Bias and coverage, against a known truth, for what the papers do not simulate."""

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


def survey(rng: np.random.Generator) -> Tables:
    """People with a high X1, and so a large effect, are sampled more often."""
    frame = sample(rng, target=4000)
    chance = np.where(frame.S, 1, 0.1 + 0.6 * special.expit(2 * (frame.X1 - 0.5)))
    return _both(frame.assign(wt=1 / chance)[rng.random(len(frame)) < chance], weights="wt")


def clustered(rng: np.random.Generator, sites: int) -> Tables:
    """Each site has its own level of outcomes and its own effect."""
    frame = sample(rng)
    site = rng.integers(sites, size=len(frame))
    level, effect = 0.5 * rng.standard_normal((2, sites))
    return _both(
        frame.assign(site=site, Y=frame.Y + level[site] + frame.A * effect[site]), cluster="site"
    )


def lost(rng: np.random.Generator) -> Tables:
    frame = sample(rng)
    seen = rng.random(len(frame)) < special.expit(1.5 - 0.5 * frame.A - 0.6 * frame.X1)
    return _both(frame.assign(Y=frame.Y.where(seen)), observed="~ A + X1")


def calibrated(rng: np.random.Generator) -> Tables:
    return _both(sample(rng), weighting="calibration")


def published(rng: np.random.Generator, sds: bool) -> Tables:
    frame = sample(rng, target=200)
    target = frame.loc[~frame.S, ["X1", "X2", "G"]]
    table = Moments(
        target.mean().to_dict(), target[["X1", "X2"]].std().to_dict() if sds else {}, 200
    )
    estimate = partial(frame[frame.S].transport.iow, population=table, treatment="A", outcome="Y")
    return {method: estimate(variance=method).tidy() for method in ("sandwich", "small_sample")}


def subgroups(rng: np.random.Generator) -> Tables:
    return _both(sample(rng), by="G")


def targeted(rng: np.random.Generator) -> Tables:
    estimate = partial(sample(rng).transport.tmle, **FORMULAS)
    return {
        method: estimate(variance=method).tidy()
        for method in ("sandwich", "small_sample", "influence")
    }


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
    yield Scenario("field", "informative survey weights", EFFECT, survey)
    for sites in (60, 12):
        yield Scenario("field", f"{sites} clusters", EFFECT, partial(clustered, sites=sites))
    yield Scenario("field", "outcomes missing at random", EFFECT, lost)
    yield Scenario("beyond", "calibration", EFFECT, calibrated)
    yield Scenario("beyond", "published means", EFFECT, partial(published, sds=False))
    yield Scenario("beyond", "published means and SDs", EFFECT, partial(published, sds=True))
    yield Scenario("beyond", "subgroups", {0: 1.5, 1: 2.5}, subgroups)
    yield Scenario("beyond", "tmle", EFFECT, targeted)
    yield Scenario("beyond", "bootstrap", EFFECT, resampled)
    p, effect = _nonlinear(np.array(np.meshgrid(*[np.arange(-1.998, 2, 0.004)] * 2)))
    yield Scenario(
        "learners", "both linear models wrong", np.average(effect, weights=1 - p), learned
    )


if __name__ == "__main__":
    print(markdown(run_from_arguments(list(scenarios()), __doc__), {}))
