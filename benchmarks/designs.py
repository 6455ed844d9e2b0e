"""The papers' simulation designs, as functions from a random generator to a frame."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import brentq
from scipy.special import expit

Generator = np.random.Generator


@cache
def _grid(binary_first: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quadrature over X1 and X2 + X3, which is all that the designs' truths depend on."""
    nodes, weights = hermegauss(80)
    first, shares = (np.array([0.0, 1.0]), np.ones(2)) if binary_first else (nodes, weights)
    mass = np.outer(shares, weights)
    return first[:, None], np.sqrt(2) * nodes[None], mass / mass.sum()


@cache
def intercept(share: float, slope: float, binary_first: bool = False) -> float:
    """The participation model's intercept that puts ``share`` of a cohort in the trial."""
    x1, rest, mass = _grid(binary_first)
    return brentq(lambda b: (mass * expit(b + slope * x1 + rest)).sum() - share, -20, 20)


def _with_trial(frame: pd.DataFrame, s: np.ndarray, a: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    return frame.assign(S=s.astype(int), A=np.where(s, a, np.nan), Y=np.where(s, y, np.nan))


def extending(
    rng: Generator, trial: int, n: int, m: int, b1: int, binary: bool = False, keep: float = 1.0
) -> pd.DataFrame:
    """Dahabreh et al. 2020. ``keep`` is the sampled share of the non-participants."""
    x = rng.standard_normal((3, n))
    s = rng.random(n) < expit(intercept(trial / n, b1) + b1 * x[0] + x[1] + x[2])
    a = rng.integers(2, size=n)
    eta = x.sum(axis=0) + a * (1 + m * x[0])
    y = rng.random(n) < expit(eta - 2) if binary else eta + rng.standard_normal(n)
    frame = _with_trial(pd.DataFrame({"X1": x[0], "X2": x[1], "X3": x[2]}), s, a, y)
    return frame if keep == 1 else frame[s | (rng.random(n) < keep)]


def extending_truth(trial: int, n: int, m: int, b1: int, binary: bool = False) -> np.ndarray:
    """The non-participants' means under arms 0 and 1, and their difference."""
    x1, rest, mass = _grid(False)
    mass = mass * expit(-intercept(trial / n, b1) - b1 * x1 - rest)
    etas = (x1 + rest, 1 + (1 + m) * x1 + rest)
    low, high = ((mass * (expit(e - 2) if binary else e)).sum() / mass.sum() for e in etas)
    return np.array([low, high, high - low])


@cache
def _sampling_intercept(share: float, prob: float, binary_first: bool) -> float:
    x1, rest, mass = _grid(binary_first)
    mass = mass * expit(-intercept(share, 1, binary_first) - x1 - rest)
    return brentq(lambda b: (mass * expit(b + x1)).sum() / mass.sum() - prob, -20, 20)


def two_stage(
    rng: Generator, trial: int, n: int, prob: float, binary_first: bool, dependent: bool
) -> pd.DataFrame:
    """Dahabreh et al. on sub-sampling. The true difference is -1 - E[X1]."""
    x = rng.standard_normal((3, n))
    if binary_first:
        x[0] = x[0] > 0
    s = rng.random(n) < expit(intercept(trial / n, 1, binary_first) + x.sum(axis=0))
    c = prob
    if dependent and prob < 1:
        c = expit(_sampling_intercept(trial / n, prob, binary_first) + x[0])
    d = s | (rng.random(n) < c)
    a = rng.integers(2, size=n)
    y = x[2] + (1 - a) * (1 + x[0] + x[1]) + rng.standard_normal(n)
    x[1:, ~d] = np.nan
    return _with_trial(pd.DataFrame({"X1": x[0], "X2": x[1], "X3": x[2], "D": d}), s, a, y)


POPULATION, COHORT = 1_000_000, 4_000


def buchanan(rng: Generator, binary: bool, beta: float, alpha: int, hidden: bool) -> pd.DataFrame:
    """Buchanan et al. With ``hidden``, a second covariate drives selection but is not recorded."""

    def people(n: int) -> np.ndarray:
        z = rng.random((2, n)) < [[0.2], [0.6]] if binary else rng.standard_normal((2, n))
        return z * np.array([[1.0], [hidden]])

    # Thinning spares drawing the million: only candidates can enter the trial, and all but
    # about 1 in a million people have a score below the ceiling.
    ceiling = 0.06
    z = people(rng.binomial(POPULATION, ceiling))
    trial = z[:, rng.random(z.shape[1]) < expit(-7 + beta * z.sum(axis=0)) / ceiling]
    z = people(COHORT + 100)
    cohort = z[:, rng.random(z.shape[1]) > expit(-7 + beta * z.sum(axis=0))][:, :COHORT]
    z = np.hstack([trial, cohort])
    n = z.shape[1]
    a = rng.integers(2, size=n)
    y = z.sum(axis=0) * (1 + alpha * a) + 2 * a + rng.standard_normal(n)
    return _with_trial(pd.DataFrame({"Z": z[0]}), np.arange(n) < trial.shape[1], a, y)


_SLOPES = (0.3, 0.4, 0.4, 0.4, -0.1, -0.1, 0.1)
MATSOUAKA = {  # by model: rows, and the treatment model's coefficients
    "1": (1000, (-2.17, *_SLOPES)),
    "2": (1000, (-0.78, *_SLOPES)),
    "3": (1000, (0.98, *_SLOPES)),
    "4": (1000, (0.2, 1.0, -0.9, -0.9, 0.9, 0.15, 0.15, -0.2)),
    "5a": (100, (-2.17, *_SLOPES)),
    "5b": (50, (-2.17, *_SLOPES)),
}


def _people(
    x3: np.ndarray, x4: np.ndarray, noise: np.ndarray, model: str
) -> tuple[np.ndarray, ...]:
    """X1, X2, the propensity and the heterogeneous effect, from two standard normals."""
    sd, rho = np.where(x3, 1, np.sqrt(2)), np.where(x3, 0.5, 0.125)
    # The paper prints 1 for the 0.5; only 0.5 gives its true effects.
    x1 = x4 - x3 + 0.5 * x3 * x4 + sd * noise[0]
    x2 = x3 - x4 + x3 * x4 + sd * (rho * noise[0] + np.sqrt(1 - rho**2) * noise[1])
    terms = (1, x1, x2, x3, x4, x1**2, x1 * x2, x2**2)
    e = expit(sum(b * term for b, term in zip(MATSOUAKA[model][1], terms, strict=True)))
    return x1, x2, e, 4 + 3 * (x1 + x2) ** 2 + x1 * x3


def matsouaka(rng: Generator, model: str, constant: bool = False) -> pd.DataFrame:
    n = MATSOUAKA[model][0]
    x4 = rng.integers(2, size=n)
    x3 = (rng.random(n) < 0.4 + 0.2 * x4).astype(int)
    x1, x2, e, effect = _people(x3, x4, rng.standard_normal((2, n)), model)
    a = (rng.random(n) < e).astype(int)
    y = 0.5 + x1 + 0.6 * x2 + 2.2 * x3 - 1.2 * x4 + (x1 + x2) ** 2 + 2 * rng.standard_normal(n)
    y += a * (4 if constant else effect)
    return pd.DataFrame({"X1": x1, "X2": x2, "X3": x3, "X4": x4, "A": a, "Y": y})


@cache
def matsouaka_truth(model: str, estimand: str) -> float:
    nodes, weights = hermegauss(100)
    x3, x4, i, j = np.indices((2, 2, 100, 100))
    _, _, e, effect = _people(x3, x4, np.stack([nodes[i], nodes[j]]), model)
    mass = weights[i] * weights[j] * np.where(x3 == x4, 0.6, 0.4)
    return float(np.average(effect, weights=mass * (e if estimand == "att" else 1 - e)))
