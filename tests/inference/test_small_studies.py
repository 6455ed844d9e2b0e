"""Intervals and tests where a target is small, clusters are few, or a risk is near its end."""

import numpy as np
import pytest
from common import COHORT, dr, effect, noted, people, warned
from scipy import stats
from scipy.special import expit, logit

from pdtransport import Bootstrap, Wild

CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
PEOPLE = people(4000)


def small_target(method, **options):
    call = CALL | {"participation": "~ x", "population": PEOPLE.query("S == 0").head(100)}
    return getattr(PEOPLE.query("S == 1").transport, method)(
        **call, target="nonparticipants", **options
    )


@pytest.mark.parametrize(
    ("method", "variance"),
    [("iow", "influence"), ("stratified", "sandwich"), ("stratified", Wild())],
)
def test_a_formula_that_leaves_out_a_small_target_says_so(method, variance):
    with warned("leaves out the sampling error of the target"):
        small_target(method, variance=variance)


def test_small_sample_counts_the_target_s_error_in_stratified():
    corrected = small_target("stratified", variance="small_sample")
    resampled = small_target("stratified", variance=Bootstrap(500, seed=1))
    assert effect(corrected).std_error == pytest.approx(effect(resampled).std_error, rel=0.12)
    assert not noted(corrected, "leaves out")


def test_equal_effects_take_hotelling_s_form_with_clusters():
    fit = dr(
        COHORT.assign(site=COHORT.site % 9), by="region", cluster="site", variance="small_sample"
    )
    (test,), d, q = fit.heterogeneity().itertuples(), 9 - 2, 2
    assert test.p_value == pytest.approx(
        stats.f.sf(test.statistic * (d - q + 1) / (d * q), q, d - q + 1)
    )
    few = dr(COHORT.assign(site=COHORT.site % 3), by="region", cluster="site")
    assert few.heterogeneity().p_value.isna().all()
    assert "too few clusters to tell" in " ".join(repr(few).split())


@pytest.mark.parametrize("variance", ["sandwich", Bootstrap(200, seed=1, interval="basic")])
def test_a_risk_s_interval_stays_in_range(variance):
    few = PEOPLE.head(160).assign(Y=np.arange(160) % 25 > 0)
    fit = few.transport.iow(**CALL | {"outcome": "Y"}, variance=variance)
    row = fit.tidy().iloc[:2].sort_values("estimate").iloc[1]
    reach = 1.959964 * row.std_error / (row.estimate * (1 - row.estimate))
    assert [row.conf_low, row.conf_high] == pytest.approx(
        expit(logit(row.estimate) + np.array([-reach, reach]))
    )
    assert "logit scale" in " ".join(repr(fit).split())
