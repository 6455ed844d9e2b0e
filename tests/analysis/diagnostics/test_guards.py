"""Every check sees each subgroup, arm and source."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, dr, noted, people, refused, warned
from statsmodels.genmod import families

from pdtransport import Bootstrap, Wild

CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
PEOPLE = people(4000)


def test_a_subgroup_without_overlap():
    d, small = PEOPLE, PEOPLE.u < 0.12
    d = d.assign(sub=np.where(small, "rare", "usual"), x=np.where(small, d.u / 0.12 - d.S, d.x))
    fit = d.transport.iow(**CALL | {"participation": "S ~ x + sub"}, by="sub")
    assert noted(fit, "in subgroup 'rare' of 'sub'")
    assert noted(fit, "100% of the target lies outside")
    assert noted(fit, "mbalance remains")
    assert not noted(fit, "overlap in subgroup 'usual'")


def test_a_subgroup_without_overlap_in_one_study():
    d, small = PEOPLE, PEOPLE.u < 0.12
    d = d.assign(sub=small, x=np.where(small, d.u / 0.12 - d.A, d.x))
    with warned("in subgroup True"):
        d.transport.ate(treatment="A ~ x + sub", outcome="Y ~ x", by="sub")


def test_one_arm_that_does_not_span_the_target():
    d = PEOPLE[(PEOPLE.S == 0) | (PEOPLE.A == 0) | (PEOPLE.x.abs() < 1)]
    with warned("outside arm 1's range of 'x'"):
        d.transport.dr(**CALL)


@pytest.mark.parametrize(
    ("method", "options"), [("om", {}), ("dr", {"weighting": "calibration"}), ("stratified", {})]
)
def test_a_treatment_model_that_is_not_used(method, options):
    d = PEOPLE.assign(A=(PEOPLE.u < np.where(PEOPLE.z == 1, 0.75, 0.4)) * 1)
    low, high = d.query("S == 1").groupby("A").z.mean()
    with warned(
        f"nothing adjusts for 'z'. 'z' averages {low:.3g} in arm 0 and {high:.3g} in arm 1"
    ):
        getattr(d.transport, method)(**CALL | {"treatment": "A ~ z + x"} | options)
    fit = getattr(d.transport, method)(**CALL | {"treatment": "A ~ x"} | options)
    assert not noted(fit, "nothing adjusts")


def test_other_models_that_om_does_not_use():
    d = PEOPLE.assign(Y=PEOPLE.Y.mask(PEOPLE.u < 0.4 * PEOPLE.z))
    with warned("observed model, so nothing adjusts for 'z'.* and 1 in those without"):
        d.transport.om(**CALL, observed="~ A + z")
    with warned("participation model, so nothing adjusts for 'g'"):
        PEOPLE.transport.om(**CALL | {"participation": "S ~ x + g"})


@pytest.mark.parametrize(
    ("count", "message"), [(3, "only 3 clusters for"), (8, "only 8 clusters in")]
)
def test_few_clusters_in_the_target(count, message):
    site = np.where(PEOPLE.S == 1, PEOPLE.index // 16, -1 - PEOPLE.index % count)
    with warned(f"{message} the target"):
        PEOPLE.assign(site=site).transport.dr(**CALL, cluster="site")


@pytest.mark.parametrize("variance", ["sandwich", Bootstrap(30, seed=1), Wild(seed=1)])
def test_one_cluster_among_many_carries_the_variance(variance):
    site = PEOPLE.index % 80
    d = PEOPLE.assign(site=site, Y=PEOPLE.Y + 15 * PEOPLE.A * (site == 0))
    with warned("One cluster carries the estimate.*small_sample"):
        fit = d.transport.dr(**CALL, cluster="site", variance=variance)
    totals = np.bincount(site, fit.influence() @ [-1, 1])
    df = 2 * (totals @ totals) ** 2 / (totals**4).sum()
    assert f"Effective degrees of freedom: {df:.1f}." in repr(fit)


def test_predictions_that_the_family_does_not_allow():
    rng = np.random.default_rng(3)
    d = pd.DataFrame({"x": rng.random(600), "A": rng.integers(2, size=600)})
    d["Y"] = rng.gamma(20, 1 / (1 - 0.8 * d.x) / 20)
    call = {"treatment": "A", "outcome": "Y ~ x", "family": families.Gamma()}
    with warned("predicts values that its family.* for 2 target rows"):
        d.transport.om(**call, population=pd.DataFrame({"x": [*d.x, 1.4, 1.5]}))
    assert not noted(d.transport.om(**call, population=d), "does not allow")


@pytest.mark.parametrize(
    "call",
    [
        lambda: Bootstrap(10**9),
        lambda: Wild(1_000_001),
        lambda: PEOPLE.transport.stratified(**CALL, strata=10**9),
        lambda: dr(COHORT).sensitivity(range(10**9)),
        lambda: dr(COHORT).sensitivity({0: range(500), 1: range(500)}),
    ],
)
def test_limits_are_refused_at_once(call):
    with refused("at most"):
        call()


def test_chance_imbalance_between_clusters_is_no_warning():
    def warns(seed):
        d, rng = people(1500, seed), np.random.default_rng(seed)
        site = rng.integers(12, size=len(d))
        d = d.assign(site=site, A=site % 2, z=d.z + rng.normal(0, 0.3, 12)[site])
        fit = d.transport.dr(
            **CALL | {"outcome": "Y ~ x + z"}, cluster="site", variance="small_sample"
        )
        return "WARNING" in repr(fit)

    assert sum(map(warns, range(40))) <= 2
