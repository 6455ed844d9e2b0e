"""Each feature at its usual size and at ten times that: how do time and memory grow?"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peers
from speed import peak_bytes, seconds, shown
from tabulate import tabulate

from pdtransport import Impute, Moments, Published, Survey

TERMS = peers.FOLLOWED_TERMS
CALL = {"participation": f"S ~ {TERMS}", "treatment": "A", "outcome": f"Y ~ {TERMS}"}
REPLICATES = [f"r{j}" for j in range(80)]


def people(trial: int) -> pd.DataFrame:
    """With a target five times the trial, and times in days."""
    d, rng = peers.followed(trial, 5 * trial, days=True), np.random.default_rng(2)
    n, psu = len(d), rng.integers(trial // 10, size=len(d))
    replicates = pd.DataFrame(rng.uniform(0.5, 1.5, (n, 80)), columns=REPLICATES).mask(d.S)
    return pd.concat([d, replicates], axis=1).assign(
        Y=d.X1 + rng.standard_normal(n),
        level=rng.integers(7, size=n),
        cause=d.status * rng.integers(1, 3, n),
        gaps=d.X2.mask(rng.random(n) < 0.2),
        psu=pd.Series(psu).mask(d.S),
        stratum=pd.Series(psu // 2).mask(d.S),
        one=1,
        study=rng.integers(5, size=n),
    )


def dr(d: pd.DataFrame, **options: Any) -> Any:
    return d.transport.dr(**CALL | options)


def matched(d: pd.DataFrame) -> Any:
    table, outcome = Moments({"X1": 0.3, "X2": 0.3}, {"X1": 1}, 300), "Surv(time, status)"
    call = {"population": table, "weighting": "maic", "outcome": outcome, "scale": "hazard_ratio"}
    return d[d.S].transport.iow(**call).indirect(Published.rows(d[~d.S], outcome=outcome))


FEATURES: dict[str, Callable[[pd.DataFrame], object]] = {
    "Risks": partial(dr, **peers.COX, times=1000),
    "Competing risks": partial(dr, outcome=f"Surv(time, cause) ~ {TERMS}", cause=1, times=1000),
    "Curves": lambda d: dr(d, **peers.COX, times=1000).curves(),
    "Hazard ratio": lambda d: d.transport.iow(**CALL | peers.COX, scale="hazard_ratio"),
    "Rate": partial(dr, outcome=f"status ~ {TERMS} + offset(log(time))"),
    "Ordinal": partial(dr, outcome=f"level ~ {TERMS}", family="ordinal"),
    "Survey": partial(dr, survey=Survey("one", "stratum", "psu"), variance="small_sample"),
    "Replicate weights": partial(dr, survey=Survey("one", replicates=REPLICATES, method="sdr")),
    "Rule and trimming": partial(dr, eligible="X1 > -1", trim=0.3),
    "Imputation": partial(dr, outcome="Y ~ gaps", missing=Impute(5, seed=1)),
    "Five trials": partial(dr, trials="study"),
    "Unanchored hazard ratio": matched,
    "Table 1": lambda d: dr(d).summary().table("table1"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    frames, rows = (people(1000), people(10_000)), []
    for name, feature in FEATURES.items():
        works = [partial(feature, frame) for frame in frames]
        (one, ten), (small, large) = seconds(*works, rounds=3), map(peak_bytes, works)
        rows.append(
            (
                name,
                shown(one),
                f"{ten / one:.1f}x",
                f"{small / 1e6:.0f} MB",
                f"{large / small:.1f}x",
            )
        )
    print(
        tabulate(
            rows, ["Feature", "Trial of 1,000", "At ten times", "Peak", "At ten times"], "github"
        )
    )
