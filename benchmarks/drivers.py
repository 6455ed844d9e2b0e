"""How often the intervals of ``drivers()`` and ``sensitivity()`` hold the truth.

Usage: python benchmarks/drivers.py [RUNS]

x modifies the effect and differs in the target. w predicts the outcome but is alike in both, and
u does nothing, so the true change without either is 0.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import pdtransport

SHIFT = 0.7  # of the non-participants' log hazard under treatment
CALLS = {
    "mean, dr": ("dr", {"outcome": "y ~ x + w + u"}),
    "mean, iow": ("iow", {"outcome": "y"}),
    "mean, stratified": ("stratified", {"outcome": "y", "target": "nonparticipants"}),
    "risk ratio, dr": ("dr", {"outcome": "event ~ x + w + u", "scale": "ratio"}),
    "RMST, dr": ("dr", {"outcome": "Surv(time, died) ~ x + w + u", "times": 1, "measure": "rmst"}),
}


def predictor(people: pd.DataFrame, arm: object) -> pd.Series:
    return 0.4 * people.x + 0.5 * people.w + arm * (0.5 * people.x - 0.6)


def sample(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "w", "u"])
    people["S"] = rng.random(n) < expit(-0.6 * people.x)
    people["A"] = rng.integers(2, size=n)
    eta = predictor(people, people.A)
    death, loss = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
    return people.assign(
        y=eta + rng.normal(size=n),
        event=rng.random(n) < expit(eta),
        time=np.minimum(death, loss),
        died=death < loss,
    )


def true_effect(name: str, people: pd.DataFrame, shift: float = 0.0) -> float:
    treated, control = predictor(people, 1) + shift, predictor(people, 0)
    if name.startswith("risk"):
        return expit(treated).mean() / expit(control).mean()
    if name.startswith("RMST"):
        treated, control = (-np.expm1(-np.exp(eta)) / np.exp(eta) for eta in (treated, control))
    return (treated - control).mean()


def coverage(name: str, runs: int, everyone: pd.DataFrame) -> pd.Series:
    method, options = CALLS[name]
    trial, target = everyone[everyone.S], everyone[~everyone.S]
    gap = true_effect(name, trial) - true_effect(name, target)
    shifted = true_effect(name, target, SHIFT)
    truths = np.array([gap, 0, 0, gap])
    hits = []
    for seed in range(runs):
        fit = getattr(sample(1000, seed).transport, method)(
            participation="S ~ x + w + u", treatment="A", **options
        )
        table = fit.drivers().set_index("covariate")
        held = (table.conf_low <= truths) & (truths <= table.conf_high)
        if name.startswith("RMST"):
            row = fit.sensitivity(SHIFT).tidy().iloc[-1]
            held["shifted"] = row.conf_low <= shifted <= row.conf_high
        hits.append(held)
    return pd.DataFrame(hits).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdtransport.TransportWarning)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    everyone = sample(400_000, seed=runs)
    for name in CALLS:
        print(name, coverage(name, runs, everyone).round(3).to_dict(), flush=True)
