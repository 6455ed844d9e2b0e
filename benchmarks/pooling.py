"""Coverage of the pooled block and of the standardized rate. Usage: pooling.py [WORD]

Two trials of 600 lie on either side of a target of 1,500, allocated 1:1 and 3:1, with baselines
2 apart. The effect is x^2, so only one working model of each call is right. The rate has one trial
of 1,000, whose follow-up does or does not vary with x.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pdtransport

REPLICATES = 300
POOLED = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ 1", "trials": "study"}
RATE = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x + offset(log(years))"}
STANDARDIZED = RATE | {"measure": "standardized_rate"}
CHECKS = {"pooled_beyond_trials", "definition_matters"}


def two_trials(rng: np.random.Generator) -> pd.DataFrame:
    sizes = [600, 600, 1500]
    study = np.repeat(["a", "b", None], sizes)
    x = rng.normal(np.repeat([-0.3, 0.9, 0.3], sizes))
    a = (rng.random(len(x)) < np.where(study == "b", 0.75, 0.5)) * 1
    y = x + a * x**2 + 2 * (study == "b") + rng.normal(size=len(x))
    return pd.DataFrame({"x": x, "A": a, "Y": y, "study": study, "S": np.repeat([1, 1, 0], sizes)})


def rates(rng: np.random.Generator, slope: float) -> pd.DataFrame:
    s = np.repeat([1, 0], [1000, 1500])
    x = rng.normal(0.3 * (1 - s))
    a = rng.integers(2, size=len(x))
    years = np.exp(slope * x) * rng.uniform(0.5, 2, len(x))
    y = rng.poisson(years * np.exp(0.5 * x - 0.5 * a) * rng.gamma(4, 0.25, len(x)))
    return pd.DataFrame({"x": x, "A": a, "Y": y, "years": years, "S": s})


def uneven(rng: np.random.Generator) -> pd.DataFrame:
    return rates(rng, -0.4)


def even(rng: np.random.Generator) -> pd.DataFrame:
    return rates(rng, 0)


RATE_EFFECT = np.exp(0.275) * np.expm1(-0.5)
CASES = {
    "pooled iow": (two_trials, "iow", POOLED, 1.09),
    "pooled calibration": (two_trials, "iow", POOLED | {"weighting": "calibration"}, 1.09),
    "pooled om": (two_trials, "om", POOLED | {"outcome": "Y ~ x + I(x^2)"}, 1.09),
    "standardized rate, iow": (uneven, "iow", STANDARDIZED, RATE_EFFECT),
    "standardized rate, dr": (uneven, "dr", STANDARDIZED, RATE_EFFECT),
    "default rate, uneven follow-up": (uneven, "dr", RATE, RATE_EFFECT),
    "default rate, even follow-up": (even, "dr", RATE, RATE_EFFECT),
}


def main(word: str = "") -> None:
    """Run the cases whose names have the word."""
    warnings.simplefilter("ignore", pdtransport.TransportWarning)
    for name, (draw, method, call, truth) in CASES.items():
        if word not in name:
            continue
        rows = []
        for seed in range(REPLICATES):
            fit = getattr(draw(np.random.default_rng(seed)).transport, method)(**call)
            row = fit.tidy().iloc[-1]
            covers = row.conf_low < truth < row.conf_high
            warned = any(note.code in CHECKS for note in fit.notes)
            rows.append((row.estimate - truth, row.std_error, covers, warned))
        bias, error, coverage, warned = np.mean(rows, axis=0)
        print(
            f"{name}: bias {bias:.3f}, SD {np.std(rows, axis=0)[0]:.3f}, SE {error:.3f}, "
            f"covers {coverage:.1%}, warns {warned:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
