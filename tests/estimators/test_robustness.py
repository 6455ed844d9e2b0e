"""Calls whose guarantee is easily lost: each keeps it, or says that it does not."""

import numpy as np
import pytest
from common import COHORT, assert_same, dr, effect, noted, people, warned
from scipy import stats
from scipy.special import expit, logit
from stacked import Stack, assert_matches, columns, design

from pdtransport import Bootstrap, Subsample, Wild

CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
PEOPLE = people(4000)


def test_a_focal_arm_with_lost_outcomes_is_doubly_robust():
    trial = COHORT.query("S == 1")
    x, (a, y) = design(trial, "X1"), columns(trial, "A", "Y_lost")
    seen, one = trial.Y_lost.notna().to_numpy() * 1.0, np.ones(len(trial))
    stack = Stack()
    stack.regression("e", x, lambda p: a, lambda p: one)
    stack.regression("o", x, lambda p: seen, lambda p: one)
    for arm in (0, 1):
        in_fit = seen * (a == arm)

        def weighted_residual(p, arm=arm, in_fit=in_fit):
            w = in_fit / expit(x @ p["o"]) * (1 if arm else np.exp(x @ p["e"]))
            return w * (y - x @ p[f"g{arm}"] - p[f"r{arm}"])

        stack.regression(
            f"g{arm}", x, lambda p: y, lambda p, in_fit=in_fit: in_fit, mean=lambda eta: eta
        )
        stack.add(f"r{arm}", 1, weighted_residual)
        stack.add(f"m{arm}", 1, lambda p, k=arm: a * (x @ p[f"g{k}"] + p[f"r{k}"] - p[f"m{k}"]))
    fit = trial.transport.att(treatment="A ~ X1", outcome="Y_lost ~ X1", observed="~ X1")
    assert_matches(fit, stack, "m0", "m1")
    assert "outcome[1]" in fit.models


@pytest.mark.parametrize("terms", ["x + A:x", "0 + x", "I(A * x)"])
def test_dr3_without_an_intercept_for_each_arm(terms):
    fit = PEOPLE.transport.dr(**CALL | {"outcome": f"Y ~ {terms}"}, variant=3)
    rows = effect(fit)
    assert abs(rows.estimate - 1 - PEOPLE.query("S == 0").x.mean()) < 2.5 * rows.std_error < 0.4


def test_dropped_participants_stay_participants():
    frame = COHORT.assign(Y=COHORT.Y_lost)
    kept = frame[(frame.S == 0) | frame.Y.notna()]
    kept = kept.assign(wt=np.where(kept.S == 1, frame.S.sum() / kept.S.sum(), 1))
    options = {"target": "all", "population_size": 4000}
    assert_same(dr(frame, missing="drop", **options), dr(kept, weights="wt", **options))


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


def test_the_methods_paragraph_tells_what_was_run():
    frame = COHORT.copy()
    rare = [*frame.query("S == 1").groupby("A").head(2).index, *frame.query("S == 0").index[:50]]
    frame.loc[rare, "region"] = "west"
    fit = dr(frame, variance=Bootstrap(100, seed=1))
    failed = fit._analysis.estimates.failed
    text = " ".join(str(fit.summary()).split())
    assert f"{100 - failed} bootstrap replicates that" in text
    assert f"another {failed} could not be fitted" in text
    staged = dr(COHORT, "X1 + L2", subsample=Subsample("D ~ X1", auxiliary="X1 + X2"))
    assert "least-squares regression on X1 and X2" in " ".join(str(staged.summary()).split())
