"""Coverage and size for calls whose guarantee is easily lost."""

from __future__ import annotations

from functools import partial
from typing import Any

import features
import numpy as np
import pandas as pd
import tally
from scipy import special

from pdtransport import Result

Rng = np.random.Generator


def _covers(fit: Result, truth: float, row: int = -1) -> dict[str, Any]:
    return tally.covered(fit.tidy().iloc[row], truth)


def _cohort(rng: Rng, n: int) -> pd.DataFrame:
    x, a = rng.standard_normal(n), rng.integers(2, size=n)
    return pd.DataFrame({"x": x, "A": a, "Y": a * (1 + x) + x + rng.standard_normal(n)})


def lost_in_the_focal_arm(rng: Rng) -> dict[str, Any]:
    d = _cohort(rng, 2000)
    d["Y"] = d.Y.where(rng.random(len(d)) < special.expit(1.5 - d.x))
    return _covers(d.transport.att(treatment="A ~ x", outcome="Y ~ x", observed="~ A"), 1)


def no_intercept(rng: Rng) -> dict[str, Any]:
    call = features.FORMULAS | {"outcome": "Y ~ X1 + X2 + G + A:X1"}
    return _covers(features.sample(rng).transport.dr(**call, variant=3), features.EFFECT)


def dropped(rng: Rng) -> dict[str, Any]:
    d = _cohort(rng, 6000)
    d["S"], d["Y"] = (
        rng.random(len(d)) < special.expit(-0.5 * d.x),
        d.Y.mask(rng.random(len(d)) < 0.3),
    )
    fit = d[d.S | (rng.random(len(d)) < 0.5)].transport.dr(
        participation="S ~ x",
        treatment="A",
        outcome="Y ~ x",
        target="all",
        population_size=len(d),
        missing="drop",
    )
    return _covers(fit, 1)


def small_target(rng: Rng, method: str, variance: str) -> dict[str, Any]:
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


def equal_effects(rng: Rng, sites: int, groups: int, variance: str) -> dict[str, Any]:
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
    return {"rejects": bool(fit.heterogeneity().p_value.iloc[0] < 0.05)}


def high_risk(rng: Rng) -> dict[str, Any]:
    d = features.sample(rng, 200, 400).assign(Y=rng.random(600) < 0.95)
    return _covers(d.transport.iow(**features.FORMULAS | {"outcome": "Y"}), 0.95, row=1)


SCENARIOS: dict[str, tally.Trial] = {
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


if __name__ == "__main__":
    tally.main(SCENARIOS, __doc__)
