"""Bands, wrong models of censoring, the test of proportional hazards, and superiority."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import tally
from scipy import optimize, special

Rng = np.random.Generator
HORIZON, END = 8.0, 15.0
RIGHT = {"participation": "S ~ X1 + X2", "treatment": "A", "variance": "small_sample"}
CENSORING = 0.05
INFORMATIVE = 0.5  # the log hazard ratio of censoring for X1


def hazard(x: np.ndarray, a: Any) -> np.ndarray:
    return 0.1 * np.exp(0.6 * x[0] + 0.4 * x[1] - a * (0.4 + 0.3 * x[0]))


@cache
def _target() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes for the target's covariates, and their weights."""
    nodes, weights = special.roots_hermitenorm(30)
    x = np.array(np.meshgrid(nodes + 0.5, nodes + 0.3)).reshape(2, -1)
    return x, np.outer(weights, weights).ravel() / weights.sum() ** 2


def survival(times: Any, a: int) -> np.ndarray:
    x, w = _target()
    return np.exp(-np.multiply.outer(times, hazard(x, a))) @ w


def _covariates(rng: Rng, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    s = np.arange(n + 1000) < n
    x = rng.standard_normal((2, len(s))) + np.outer([0.5, 0.3], ~s)
    return pd.DataFrame({"S": s, "X1": x[0], "X2": x[1], "A": rng.integers(2, size=len(s))}), x


def sample(rng: Rng, n: int) -> pd.DataFrame:
    d, x = _covariates(rng, n)
    rates = [CENSORING * np.exp(INFORMATIVE * x[0]), hazard(x, d.A)]
    times = rng.standard_exponential((2, len(d))) / rates
    times[0] = np.minimum(times[0], END)
    return d.assign(time=times.min(axis=0), status=times.argmin(axis=0))


def risk(rng: Rng, n: int, **wrong: str) -> dict[str, Any]:
    call = {"outcome": "Surv(time, status) ~ X1 + X2", "censoring": "~ X1", **RIGHT, **wrong}
    fit = sample(rng, n).transport.dr(**call, times=HORIZON, measure="risk")
    return tally.covered(fit.tidy().iloc[-1], survival(HORIZON, 0) - survival(HORIZON, 1))


def _uncensored(times: Any, rates: Any, x: Any, w: Any, a: int) -> np.ndarray:
    """The limit of an arm's reverse Kaplan-Meier curve, at the middles of equal steps of time.

    ``rates`` are those of censoring at the nodes ``x`` of a standard normal, with the weights w.
    """
    nodes = np.array(np.meshgrid(x, x, indexing="ij")).reshape(2, -1)
    rates = rates.repeat(len(x))
    at_risk = np.exp(-np.outer(times, hazard(nodes, a) + rates)) * np.outer(w, w).ravel()
    steps = at_risk @ rates / at_risk.sum(axis=1) * (times[1] - times[0])
    return np.exp(steps / 2 - steps.cumsum())


@cache
def true_hazard_ratio() -> float:
    """Where the expected Cox score of the target's two arms is 0, under this censoring."""
    edges = np.linspace(0, END, 3001)
    middle = (edges[1:] + edges[:-1]) / 2
    x, w = special.roots_hermitenorm(30)  # the trial's X1
    rates = CENSORING * np.exp(INFORMATIVE * x)
    kept = [_uncensored(middle, rates, x, w, a) for a in (0, 1)]
    events = [-np.diff(survival(edges, a)) * kept[a] for a in (0, 1)]
    odds = survival(middle, 1) * kept[1] / (survival(middle, 0) * kept[0])
    return optimize.brentq(
        lambda r: (events[1] - sum(events) * r * odds / (1 + r * odds)).sum(), 0.1, 10
    )


def from_curves(rng: Rng, n: int, method: str = "dr", **wrong: str) -> dict[str, Any]:
    """The hazard ratio from standardized curves, whose hazards are not proportional."""
    censoring = {"censoring": "~ X1"} if method == "dr" else {}
    call = {"outcome": "Surv(time, status) ~ X1 + X2", **censoring, **RIGHT, **wrong}
    fit = getattr(sample(rng, n).transport, method)(**call, scale="hazard_ratio")
    return tally.covered(fit.tidy().iloc[-1], true_hazard_ratio())


def proportional(rng: Rng) -> dict[str, Any]:
    """The size of the test of proportional hazards."""
    d, _ = _covariates(rng, 500)
    times = rng.standard_exponential((2, len(d))) / [np.full(len(d), 0.05), 0.1 * 0.6**d.A]
    d = d.assign(time=times.min(axis=0), status=times.argmin(axis=0))
    fit = d.transport.iow(**RIGHT, outcome="Surv(time, status)", scale="hazard_ratio")
    return {"rejects": any("proportional" in note for note in fit.notes)}


def superiority(rng: Rng, n: int) -> dict[str, Any]:
    cuts, (d, x) = np.array([-3.3, -2.5, -1.5]), _covariates(rng, n)
    d["Y"] = np.searchsorted(cuts, np.log(hazard(x, d.A)) + rng.logistic(size=len(d)))
    fit = d.transport.dr(**RIGHT, outcome="Y ~ X1 + X2", family="ordinal", scale="superiority")
    nodes, w = _target()
    control, treated = (
        np.diff(special.expit(cuts[:, None] - np.log(hazard(nodes, a))) @ w, prepend=0, append=1)
        for a in (0, 1)
    )
    return tally.covered(fit.tidy().iloc[-1], treated @ (control.cumsum() - control / 2))


def band(rng: Rng, n: int) -> dict[str, Any]:
    call = {"outcome": "Surv(time, status) ~ X1 + X2", "censoring": "~ X1", **RIGHT}
    curves = sample(rng, n).transport.dr(**call, times=HORIZON).curves().dropna(subset="band_low")
    covered_everywhere = {}
    for (term, arm), curve in curves.groupby(["term", "treatment"]):
        true = survival(curve.time.to_numpy(), arm)
        if term != "mean":
            true -= survival(curve.time.to_numpy(), 0)
        name = f"arm {arm}" if term == "mean" else term
        covered_everywhere[name] = bool(
            ((curve.band_low <= true) & (true <= curve.band_high)).all()
        )
    return covered_everywhere


WRONG_WEIGHTS = {"participation": "S ~ X2", "censoring": "~ 1"}
TRIALS: dict[str, tally.Trial] = {
    "Band, 1,000": partial(band, n=1000),
    **{f"Superiority, {n:,}": partial(superiority, n=n) for n in (300, 1000)},
    **{f"Ratio from curves, {m}, 300": partial(from_curves, n=300, method=m) for m in ("om", "dr")},
    "Ratio from curves, wrong weights and censoring, 1,000": partial(
        from_curves, n=1000, **WRONG_WEIGHTS
    ),
    "Wrong weights and censoring, 1,000": partial(risk, n=1000, **WRONG_WEIGHTS),
    "Wrong in all, 1,000": partial(
        risk, n=1000, outcome="Surv(time, status) ~ X2", **WRONG_WEIGHTS
    ),
    "Proportionality test, 500": proportional,
}

if __name__ == "__main__":
    tally.main(TRIALS, __doc__)
