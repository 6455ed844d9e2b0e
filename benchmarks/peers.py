"""The benchmark's analysis, in this package and in its peers."""

from __future__ import annotations

import resource
import subprocess
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pdtransport

FOLLOWED_TERMS = "X1 + X2 + X3 + X4"
COX = {"outcome": f"Surv(time, status) ~ {FOLLOWED_TERMS}", "censoring": f"~ {FOLLOWED_TERMS}"}
_RISK_REGRESSION = """
suppressMessages({library(riskRegression); library(survival)})
d <- read.csv(file("stdin")); d$A <- factor(d$A)
took <- system.time({
  event <- coxph(Surv(time, status) ~ A + X1 + X2 + X3 + X4, d, x = TRUE, ties = "breslow")
  lost <- coxph(Surv(time, status == 0) ~ A + X1 + X2 + X3 + X4, d, x = TRUE, ties = "breslow")
  arm <- glm(A ~ X1 + X2 + X3 + X4, binomial, d)
  fit <- ate(event, treatment = arm, censor = lost, data = d, times = c(3, 8),
             estimator = "AIPTW", product.limit = TRUE, verbose = FALSE)
})
cat(fit$diffRisk$estimate, fit$diffRisk$se, took[1] + took[2])
"""


def simulate(n: int, covariates: int, seed: int = 1) -> pd.DataFrame:
    """A cohort with about a tenth of its rows in the trial."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((covariates, n))
    signal = x.sum(axis=0) / np.sqrt(covariates)
    s = rng.random(n) < expit(-2.4 + 0.7 * signal)
    a = rng.integers(2, size=n)
    y = signal + a * (1 + x[0]) + rng.standard_normal(n)
    columns = {f"X{j + 1}": values for j, values in enumerate(x)}
    return pd.DataFrame(columns).assign(
        S=s.astype(int), A=np.where(s, a, np.nan), Y=np.where(s, y, np.nan)
    )


def _covariates(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if name not in ("S", "A", "Y")]


def fit(frame: pd.DataFrame, **options: Any) -> pdtransport.Result:
    """dr1, the variant that zEpid computes, with an outcome model for each arm."""
    terms = " + ".join(_covariates(frame))
    call = {"participation": f"S ~ {terms}", "treatment": f"A ~ {terms}", "outcome": f"Y ~ {terms}"}
    return pdtransport.Transport(frame).dr(**call | options, variant=1)


def ours(frame: pd.DataFrame, **options: Any) -> tuple[float, float]:
    table = fit(frame, **options).tidy()
    return table.at[2, "estimate"], table.at[2, "std_error"]


def zepid(frame: pd.DataFrame) -> float:
    from zepid.causal.generalize import AIPSW

    terms = " + ".join(_covariates(frame))
    model = AIPSW(frame, exposure="A", outcome="Y", selection="S", generalize=False)
    model.sampling_model(terms, stabilized=False, print_results=False)
    model.treatment_model(terms, stabilized=False, print_results=False)
    model.outcome_model(f"A * ({terms})", outcome_type="normal", print_results=False)
    model.fit()
    return model.risk_difference


def delicatessen(frame: pd.DataFrame) -> tuple[float, float]:
    from delicatessen import MEstimator
    from delicatessen.estimating_equations import ee_regression

    x = np.column_stack([np.ones(len(frame)), frame[_covariates(frame)]])
    s, a, y = (frame[name].fillna(0).to_numpy(dtype=float) for name in ("S", "A", "Y"))

    def equations(theta: np.ndarray) -> np.ndarray:
        beta, gamma, control, treated = np.reshape(theta[2:], (4, -1))
        odds, e = np.exp(-x @ beta), expit(x @ gamma)
        g0, g1 = x @ control, x @ treated
        return np.vstack(
            [
                (1 - s) * (g0 - theta[0]) + s * (1 - a) * odds / (1 - e) * (y - g0),
                (1 - s) * (g1 - theta[1]) + s * a * odds / e * (y - g1),
                ee_regression(beta, x, s, model="logistic"),
                ee_regression(gamma, x, a, model="logistic") * s,
                ee_regression(control, x, y, model="linear") * s * (1 - a),
                ee_regression(treated, x, y, model="linear") * s * a,
            ]
        )

    estimator = MEstimator(equations, init=np.zeros(2 + 4 * x.shape[1]))
    estimator.estimate()
    contrast = np.array([-1, 1])
    return contrast @ estimator.theta[:2], np.sqrt(contrast @ estimator.variance[:2, :2] @ contrast)


def followed(trial: int, target: int, days: bool = False) -> pd.DataFrame:
    """Untied times; or whole days, with follow-up that ends after 1,800."""
    rng, n = np.random.default_rng(1), trial + target
    s, a = np.arange(n) < trial, rng.integers(2, size=n)
    x = rng.standard_normal((4, n)) + 0.3 * ~s
    rates = 0.1 * np.exp([0.4, 0.3, -0.2, 0] @ x - 0.4 * a), 0.06 * np.exp([0.3, 0, 0, 0.2] @ x)
    time, end = rng.standard_exponential((2, n)) / rates
    if days:
        time, end = np.ceil(120 * time), np.ceil(120 * np.minimum(end, 15))
    frame = pd.DataFrame(x.T, columns=FOLLOWED_TERMS.split(" + "))
    return frame.assign(S=s, A=a, time=np.minimum(time, end), status=(time <= end) * 1)


def our_ate(frame: pd.DataFrame, **options: Any) -> pdtransport.Result:
    """Doubly robust survival, with Cox models of the outcome and of censoring in each arm."""
    return frame.transport.ate(**{"treatment": f"A ~ {FOLLOWED_TERMS}"} | COX | options)


def our_risks(frame: pd.DataFrame) -> np.ndarray:
    """The risk differences at two horizons, and then their standard errors."""
    pooled = {name: f"{formula} + A" for name, formula in COX.items()}
    call = {"treatment": f"A ~ {FOLLOWED_TERMS}", "times": [3, 8], "measure": "risk"}
    table = frame.transport.ate(**call, **pooled, estimator="dr1").tidy()
    return table.query("term != 'mean'")[["estimate", "std_error"]].to_numpy().T


def risk_regression(frame: pd.DataFrame) -> tuple[np.ndarray, float, int]:
    """The same; its CPU seconds; and its process's peak bytes."""
    printed = subprocess.check_output(
        ["Rscript", "-e", _RISK_REGRESSION], input=frame.to_csv(index=False), text=True
    )
    *answer, took = map(float, printed.split())
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return np.reshape(answer, (2, 2)), took, peak
