"""Coverage, size and false alarms in hard cases that the whole studies do not draw."""

from __future__ import annotations

from functools import partial
from typing import Any

import features
import numpy as np
import pandas as pd
import tally
from scipy import special

from pdtransport import Moments, Published, Result, Survey

Rng = np.random.Generator
STRATA, PSUS, PEOPLE = 15, 2, 80
DESIGN = Survey("wt", strata="stratum", psu="psu")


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


def small_target(
    rng: Rng,
    method: str,
    variance: str,
    people: int = 100,
    participants: int = 2000,
    outcome: str = "Y",
) -> dict[str, Any]:
    """With a weak selection, so that five strata leave little bias."""
    trial, target = _cohort(rng, participants), pd.DataFrame({"x": rng.normal(0.3, 1, people)})
    fit = getattr(trial.transport, method)(
        population=target,
        participation="~ x",
        treatment="A",
        outcome=outcome,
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


def _survey(rng: Rng) -> pd.DataFrame:
    """PSUs differ in the effect modifier and in the share of a small domain; G is oversampled.

    The mean of X1 is 0.5, and half are in group 1, in the domain too.
    """
    psu = np.arange(STRATA * PSUS).repeat(PEOPLE)
    stratum, n = psu // PSUS, len(psu)
    level = np.linspace(-0.3, 0.3, STRATA)[stratum] + rng.normal(0, 0.25, STRATA * PSUS)[psu]
    g = rng.random(n) < 0.7
    return pd.DataFrame(
        {
            "S": False,
            "stratum": stratum,
            "psu": psu % PSUS,
            "wt": np.where(g, 500 / 0.7, 500 / 0.3),
            "G": g * 1,
            "X1": 0.5 + level + 0.95 * rng.standard_normal(n),
            "X2": 0.3 + rng.standard_normal(n),
            "domain": rng.random(n) < rng.beta(1, 15, STRATA * PSUS)[psu],
        }
    )


def small_domain(rng: Rng, variance: str) -> dict[str, Any]:
    trial = features.sample(rng, 1500, 0).assign(domain=rng.random(1500) < 0.2)
    frame = pd.concat([trial, _survey(rng)])
    fit = frame.transport.dr(
        **features.FORMULAS, survey=DESIGN, variance=variance, eligible="domain"
    )
    return tally.covered(fit.tidy().iloc[-1], features.EFFECT)


def one_study(rng: Rng) -> dict[str, Any]:
    d = _survey(rng)
    a = rng.random(len(d)) < special.expit(0.5 * d.X2)
    d = d.assign(A=a, Y=d.X2 + a * (1 + d.X1 + d.G) + rng.standard_normal(len(d)))
    call = {"treatment": "A ~ X2", "outcome": f"Y ~ {features.TERMS}", "variance": "small_sample"}
    return tally.covered(d.transport.ate(**call, survey=DESIGN).tidy().iloc[-1], features.EFFECT)


def overlap(rng: Rng) -> dict[str, Any]:
    """By symmetry, the overlap population's mean of X is 0."""
    x = rng.standard_normal(1000)
    a = rng.random(1000) < special.expit(2 * x)
    d = pd.DataFrame({"X": x, "A": a, "Y": x + a * (1 + x) + rng.standard_normal(1000)})
    return tally.covered(d.transport.ato(treatment="A ~ X", outcome="Y ~ X").tidy().iloc[-1], 1)


def _single_arm(rng: Rng, n: int, arm: str, shift: float) -> pd.DataFrame:
    """Arm B's mean exceeds arm C's by 0.3, and x explains half of the outcome's variance."""
    x = rng.normal(shift, 1, n)
    return pd.DataFrame({"x": x, "arm": arm, "Y": x + 0.3 * (arm == "B") + rng.standard_normal(n)})


def unanchored(rng: Rng) -> dict[str, Any]:
    """An ESS of about 50. The table and the published outcomes come from the same 300 people."""
    ours, theirs = _single_arm(rng, 85, "B", 0), _single_arm(rng, 300, "C", 0.7)
    fit = ours.transport.iow(
        population=Moments({"x": theirs.x.mean()}, {"x": theirs.x.std()}, 300),
        outcome="Y",
        weighting="maic",
        variance="small_sample",
    )
    return _covers(
        fit.indirect(Published.means({"C": (theirs.Y.mean(), theirs.Y.std(), 300)})), 0.3
    )


def two_results(rng: Rng) -> dict[str, Any]:
    """A small common target, whose error is much of each result's and cancels between them."""
    target = pd.DataFrame({"x": rng.normal(0.5, 1, 60)})
    call = {"participation": "~ x", "outcome": "Y ~ x", "variance": "small_sample"}
    first, second = (
        _single_arm(rng, 400, arm, shift).transport.dr(population=target, **call)
        for arm, shift in (("B", 0.0), ("C", 0.8))
    )
    return _covers(first.indirect(second), 0.3)


def three_trials(rng: Rng, binary: bool, variance: str) -> dict[str, Any]:
    """Allocations of 1:1, 2:1 and 1:3, with different baseline risks and the same difference."""
    frames = []
    for k, (n, share, base) in enumerate(
        [(300, 1 / 2, 0.3), (450, 2 / 3, 0.45), (400, 1 / 4, 0.6)]
    ):
        x, a = rng.standard_normal(n) + 0.25 * k, rng.random(n) < share
        older = rng.random(n) < 0.3 + 0.1 * k
        risk = base + 0.1 * older - a * (0.05 + 0.15 * older)
        y = rng.random(n) < risk if binary else 5 * risk + x + rng.standard_normal(n)
        frames.append(pd.DataFrame({"study": k, "X": x, "older": older, "A": a, "Y": y}))
    target = pd.DataFrame({"X": rng.standard_normal(1000) + 0.5, "older": rng.random(1000) < 0.6})
    fit = pd.concat(frames).transport.dr(
        population=target,
        participation="~ X + older",
        treatment="A",
        outcome="Y ~ X + older",
        trials="study",
        variance=variance,
    )
    return {"rejects": bool(fit.heterogeneity().p_value.item() < 0.05)}


def many_covariates(rng: Rng) -> dict[str, Any]:
    """17 of the 20 are noise, and each is looked at for imbalance."""
    noise = pd.DataFrame(rng.standard_normal((2300, 17))).add_prefix("Z")
    terms = " + ".join([features.TERMS, *noise])
    call = {"participation": f"S ~ {terms}", "treatment": "A", "outcome": f"Y ~ {terms}"}
    return _covers(features.sample(rng).join(noise).transport.dr(**call), features.EFFECT)


def five_subgroups(rng: Rng) -> dict[str, Any]:
    frame = features.sample(rng, 2000, 3000).assign(K=rng.integers(5, size=5000))
    call = features.FORMULAS | {"participation": f"S ~ {features.TERMS} + C(K)"}
    return _covers(frame.transport.dr(**call, by="K"), features.EFFECT)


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
    **{
        f"Survey, small domain, {variance}": partial(small_domain, variance=variance)
        for variance in ("sandwich", "small_sample")
    },
    "One study that is a survey, small_sample": one_study,
    "Overlap weights": overlap,
    "Unanchored, ESS 50": unanchored,
    "Two results": two_results,
    **{
        f"Three trials, {name}, {variance}": partial(three_trials, binary=binary, variance=variance)
        for name, binary in (("risk", True), ("mean", False))
        for variance in ("sandwich", "small_sample")
    },
    "20 covariates": many_covariates,
    "5 subgroups in a trial of 2,000": five_subgroups,
    **{
        f"`dr`, a tiny target of {people}, `{variance}`": partial(
            small_target,
            method="dr",
            variance=variance,
            people=people,
            participants=600,
            outcome="Y ~ x",
        )
        for people in (3, 7, 10, 20)
        for variance in ("sandwich", "small_sample")
    },
}


if __name__ == "__main__":
    tally.main(SCENARIOS, __doc__)
