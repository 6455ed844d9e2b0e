"""Coverage of the effect in a finite population, of which a survey samples a large share.

Usage: python benchmarks/finite_population.py [STUDIES]

The population's covariates and potential outcomes are drawn once. Each study draws the sample and
the assignment again, and for transport a new trial, which has weight 1 in the survey's column.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit
from tabulate import tabulate

from pdtransport import Bootstrap, Survey, Transport, Wild

POPULATION, TRIAL = 1000, 600
VARIANCES = {
    "sandwich": "sandwich",
    "small_sample": "small_sample",
    "Bootstrap": Bootstrap(100, seed=1, interval="normal"),
    "Wild": Wild(500, seed=1, scale="rms"),
}


def people(rng: np.random.Generator, n: int, centre: float) -> pd.DataFrame:
    x = rng.normal(centre, 1, n)
    return pd.DataFrame({"x": x, "Y0": x + rng.normal(size=n), "effect": 1 + 3 * x, "w": 1.0})


def treated(rng: np.random.Generator, rows: pd.DataFrame, slope: float) -> pd.DataFrame:
    arm = (rng.random(len(rows)) < expit(slope * rows.x)) * 1
    return rows.assign(A=arm, Y=rows.Y0 + arm * rows.effect)


def one_study(seed: int, population: pd.DataFrame, design: str, fraction: float) -> list[float]:
    """The estimate's error, and for each variance its standard error and whether it covers."""
    rng = np.random.default_rng(seed)
    population = treated(rng, population, 0.5).assign(w=1 / fraction)
    sample = population.sample(frac=fraction, random_state=rng)
    truth = population.effect[population.A == 1 if design == "att" else slice(None)].mean()
    call = {"treatment": "A ~ x", "outcome": "Y ~ x", "survey": Survey("w", fpc=fraction)}
    if design == "dr":
        call |= {"population": sample[["x", "w"]], "participation": "~ x", "treatment": "A"}
        sample = treated(rng, people(rng, TRIAL, 0.3), 0)
    analyse = getattr(Transport(sample), design)
    rows = [analyse(**call, variance=variance).tidy().iloc[-1] for variance in VARIANCES.values()]
    covered = [row.conf_low < truth < row.conf_high for row in rows]
    return [rows[0].estimate - truth, rows[0].std_error, *covered]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = int(sys.argv[1]) if sys.argv[1:] else 300
    population = people(np.random.default_rng(0), POPULATION, 0)
    table = []
    for design in ("dr", "ate", "att"):
        for fraction in (0.5, 0.9):
            runs = np.array(
                [one_study(s + 1, population, design, fraction) for s in range(studies)]
            )
            table.append([design, fraction, runs[:, 0].std(), *runs[:, 1:].mean(axis=0)])
    print(tabulate(table, ["Call", "Fraction", "SD", "SE", *VARIANCES], "github", floatfmt=".3f"))
