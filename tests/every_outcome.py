"""A population with every kind of outcome, and standard errors by numerical derivatives."""

import numpy as np
import pandas as pd
from scipy.special import expit

CLUSTERS = 6
OUTCOMES = {
    "mean": {"outcome": "y ~ x + z"},
    "risk": {"outcome": "event ~ x + z", "scale": "ratio"},
    "survival": {"outcome": "Surv(time, status > 0) ~ x + z", "times": [0.5, 1]},
    "rmst": {"outcome": "Surv(time, status > 0) ~ x + z", "times": [0.5, 1], "measure": "rmst"},
    "incidence": {"outcome": "Surv(time, status) ~ x + z", "times": 1, "cause": 1},
    "time_lost": {
        "outcome": "Surv(time, status) ~ x + z",
        "times": 1,
        "cause": 1,
        "measure": "time_lost",
    },
    "hazard_ratio": {"outcome": "Surv(time, status) ~ x + z", "cause": 1, "scale": "hazard_ratio"},
    "rate": {"outcome": "count ~ x + z + offset(log(years))"},
    "standardized_rate": {
        "outcome": "count ~ x + z + offset(log(years))",
        "measure": "standardized_rate",
    },
    "ordinal": {"outcome": "grade ~ x + z", "family": "ordinal"},
    "superiority": {"outcome": "grade ~ x + z", "family": "ordinal", "scale": "superiority"},
}
CUTS = np.array([-0.5, 1.0])
COMPETING = 0.3  # the hazard of the second cause


def predictor(frame, arm):
    """The log hazard, log rate and log odds. x modifies the effect, and z does nothing."""
    return (0.5 * frame.x + arm * (0.3 * frame.x - 0.6)).to_numpy()


def world(n, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "wt": 1.0})
    d["S"], d["A"] = (rng.random(n) < expit(0.4 - 0.6 * d.x)) * 1, rng.integers(2, size=n)
    d["site"], d["g"] = rng.integers(CLUSTERS, size=n), rng.choice(["f", "m"], n)
    eta = predictor(d, d.A)
    ends = rng.exponential(size=(3, n)) / [np.full(n, 0.3), np.exp(eta), np.full(n, COMPETING)]
    ends[0] = ends[0].clip(max=2)
    years = np.exp(0.2 * d.x + 0.3 * rng.normal(size=n))
    return d.assign(
        y=eta + rng.normal(size=n),
        event=rng.random(n) < expit(eta),
        time=ends.min(axis=0),
        status=ends.argmin(axis=0),
        years=years,
        count=rng.poisson(years * np.exp(eta)),
        grade=np.searchsorted(CUTS, eta + rng.logistic(size=n)),
    )


def fitted(frame, outcome, method="dr", /, **options):
    call = {"participation": "S ~ x + z", "treatment": "A"} | OUTCOMES[outcome] | options
    return getattr(frame.transport, method)(**call)


def numerical_errors(figures, frame):
    """Cluster-robust standard errors of ``figures(frame)``, from nudging each site's weights."""
    step = 1e-6
    nudged = [frame.assign(wt=np.exp(step * (frame.site == site))) for site in range(CLUSTERS)]
    slopes = (np.array([figures(each) for each in nudged]) - np.array(figures(frame))) / step
    return np.sqrt(CLUSTERS * slopes.var(axis=0, ddof=1))
