"""Coverage and size for calls whose guarantee is easily lost.

Usage: python benchmarks/guarantees.py [RUNS]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial

import features
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from tabulate import tabulate

from pdtransport import Result, TransportWarning

Rng = np.random.Generator


def _covers(fit: Result, truth: float, row: int = -1) -> bool:
    found = fit.tidy().iloc[row]
    return bool(found.conf_low <= truth <= found.conf_high)


def _cohort(rng: Rng, n: int) -> pd.DataFrame:
    x, a = rng.standard_normal(n), rng.integers(2, size=n)
    return pd.DataFrame({"x": x, "A": a, "Y": a * (1 + x) + x + rng.standard_normal(n)})


def lost_in_the_focal_arm(rng: Rng) -> bool:
    d = _cohort(rng, 2000)
    d["Y"] = d.Y.where(rng.random(len(d)) < expit(1.5 - d.x))
    return _covers(d.transport.att(treatment="A ~ x", outcome="Y ~ x", observed="~ A"), 1)


def no_intercept(rng: Rng) -> bool:
    call = features.FORMULAS | {"outcome": "Y ~ X1 + X2 + G + A:X1"}
    return _covers(features.sample(rng).transport.dr(**call, variant=3), features.EFFECT)


def dropped(rng: Rng) -> bool:
    d = _cohort(rng, 6000)
    d["S"], d["Y"] = rng.random(len(d)) < expit(-0.5 * d.x), d.Y.mask(rng.random(len(d)) < 0.3)
    fit = d[d.S | (rng.random(len(d)) < 0.5)].transport.dr(
        participation="S ~ x",
        treatment="A",
        outcome="Y ~ x",
        target="all",
        population_size=len(d),
        missing="drop",
    )
    return _covers(fit, 1)


def small_target(rng: Rng, method: str, variance: str) -> bool:
    """With a weak selection, so that five strata leave little bias."""
    trial, target = _cohort(rng, 2000), pd.DataFrame({"x": rng.normal(0.3, 1, 100)})
    fit = getattr(trial.transport, method)(
        population=target,
        participation="~ x",
        treatment="A",
        outcome="Y",
        target="nonparticipants",
        variance=variance,
    )
    return _covers(fit, 1.3)


def equal_effects(rng: Rng, sites: int, groups: int, variance: str) -> bool:
    """Whether the test keeps a true hypothesis."""
    d = features.sample(rng, 600, 600)
    site, k = rng.integers(sites, size=len(d)), rng.integers(groups, size=len(d))
    y = rng.normal(0, 0.4, (sites, groups))[site, k] + rng.standard_normal(len(d))
    fit = d.assign(site=np.where(d.S, site, np.nan), k=k, A=site % 2, Y=y).transport.dr(
        participation="S ~ X1 + C(k)",
        treatment="A",
        outcome="Y ~ X1 + C(k)",
        by="k",
        cluster="site",
        variance=variance,
    )
    return not fit.heterogeneity().p_value.iloc[0] < 0.05


def high_risk(rng: Rng) -> bool:
    d = features.sample(rng, 200, 400).assign(Y=rng.random(600) < 0.95)
    return _covers(d.transport.iow(**features.FORMULAS | {"outcome": "Y"}), 0.95, row=1)


SCENARIOS: dict[str, Callable[[Rng], bool]] = {
    "`att` with lost outcomes and a wrong `observed` model": lost_in_the_focal_arm,
    "`dr3` without an intercept for each arm": no_intercept,
    "30% of participants dropped, with `population_size`": dropped,
    **{
        f"`{method}`, a target of 100, `{variance}`": partial(
            small_target, method=method, variance=variance
        )
        for method, usual in (("iow", "influence"), ("stratified", "sandwich"))
        for variance in (usual, "small_sample")
    },
    **{
        f"Equal effects, {sites} clusters, {groups} subgroups, `{variance}`": partial(
            equal_effects, sites=sites, groups=groups, variance=variance
        )
        for sites, groups in ((12, 5), (12, 2), (60, 5))
        for variance in ("sandwich", "small_sample")
    },
    "A risk of 0.95 in an arm of 100": high_risk,
}


def measure(name: str, runs: int) -> tuple[str, str, str]:
    found = []
    for run in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TransportWarning)
            found.append((SCENARIOS[name](np.random.default_rng([len(name), run])), bool(caught)))
    right, warned = 100 * np.mean(found, axis=0)
    return name, f"{right:.1f}", f"{warned:.0f}"


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    rows = Parallel(-1)(delayed(measure)(name, runs) for name in SCENARIOS)
    print(tabulate(rows, ["Call", "Covers, or keeps the hypothesis", "Warns"], "github"))
