"""The sensitivity analysis of an amount or a risk, its tipping points and its yardstick."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, formulas, numbers, refused
from scipy.special import expit

from pdtransport import Bootstrap, Moments


def test_a_shift_moves_a_mean_by_the_share_of_nonparticipants():
    fit = dr(COHORT, target="all")
    table = fit.sensitivity({0: [0, 1], 1: [0, 2]}).tidy()
    assert_same(table[:3], fit)
    share, outside = (COHORT.S == 0).mean(), COHORT.S == 0
    row = table.iloc[-1]
    assert (row.shift_treatment, row.shift_reference) == (2, 1)
    assert row.estimate == pytest.approx(effect(fit).estimate + share)
    f = fit.influence()[1] - fit.influence()[0] + (outside - share) / len(COHORT)
    assert row.std_error == pytest.approx(np.linalg.norm(f))


def test_tipping_points_in_closed_form():
    fit = dr(COHORT, treatment="arm", outcome="Y_arm ~ X1", cluster="site", weights="wt")
    tips, effects = fit.sensitivity().tipping_point(), fit.tidy().query("term != 'mean'")
    assert list(tips.shifted) == ["high", "placebo", "low", "placebo"]
    np.testing.assert_allclose(
        tips.interval_tips, np.outer(effects.conf_low, [-1, 1]).ravel(), atol=1e-6
    )
    np.testing.assert_allclose(
        tips.estimate_tips, np.outer(effects.estimate, [-1, 1]).ravel(), atol=1e-6
    )


@pytest.mark.parametrize("variance", ["small_sample", Bootstrap(40, seed=1)])
def test_at_the_tipping_point_a_ratio_s_interval_touches_one(variance):
    fit = dr(COHORT, "X1", outcome="event ~ X1", scale="ratio", variance=variance)
    tip = fit.sensitivity(0).tipping_point().iloc[0]
    assert effect(fit.sensitivity(tip.interval_tips)).conf_low == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("method", ["om", "iow", "dr", "tmle"])
def test_risks_stay_within_bounds_and_rise_with_the_shift(method):
    fit = getattr(COHORT.transport, method)(**formulas(y="event"))
    table = (
        fit.sensitivity([-15, -4, -1e-7, 4, 15]).tidy().query("term == 'mean' and treatment == 1")
    )
    assert (np.diff([0, *table.estimate, 1]) > 0).all()
    np.testing.assert_allclose(numbers(table)[2], numbers(fit)[1], rtol=1e-5)


@pytest.mark.parametrize("target", ["nonparticipants", "all"])
def test_the_true_shift_recovers_the_true_risk(target):
    rng = np.random.default_rng(1)
    x, a = rng.normal(size=40_000), rng.integers(2, size=40_000)
    s = rng.random(40_000) < expit(0.7 * x)
    frame = pd.DataFrame({"x": x, "S": s, "A": a, "Y": rng.random(40_000) < expit(a + 2 * x)})
    truth = expit(1 + 2 * x - 1.2 * ~s)[~s | (target == "all")].mean()
    row = dr(frame, "x", target=target).sensitivity(-1.2).tidy().iloc[1]
    assert abs(row.estimate - truth) < 3 * row.std_error < 0.02


def test_the_yardstick_refits_without_each_covariate():
    fit = dr(COHORT, "X1 + X2 + X1:X2 + region")
    table = fit.sensitivity().leave_one_out().set_index("covariate")
    for name, rest in {"X1": "X2 + region", "X2": "X1 + region", "region": "X1 * X2"}.items():
        assert table.estimate[name] == pytest.approx(effect(dr(COHORT, rest)).estimate)
    np.testing.assert_allclose(table.change, table.estimate - effect(fit).estimate)
    np.testing.assert_allclose(table.equivalent_shift, table.change, atol=1e-6)


def test_the_yardstick_for_a_published_table():
    def fit(means):
        return COHORT.query("S == 1").transport.iow(
            population=Moments(means, n=99), treatment="A", outcome="event ~ X1 + X2"
        )

    table = fit({"X1": 0.1, "X2": 0.2}).sensitivity().leave_one_out()
    assert table.estimate[0] == pytest.approx(effect(fit({"X2": 0.2})).estimate)


def test_refusals():
    with refused("has none"):
        dr(COHORT, target="trial").sensitivity()
    with refused("needs an outcome model"):
        COHORT.transport.iow(participation="S ~ X1", treatment="A", outcome="event").sensitivity()
    with refused("the arms are 0, 1"):
        dr(COHORT).sensitivity({2: [1]})
    with refused("finite numbers"):
        dr(COHORT).sensitivity([np.nan])


def test_a_risk_outside_the_unit_interval_is_refused_and_not_clipped():
    frame = COHORT.assign(Y=COHORT.index % 50 != 1)
    fit = frame.transport.iow(
        participation="S ~ X1", treatment="A", treatment_prob=0.45, outcome="Y ~ 1", variant=1
    )
    with refused("iow1 gives a risk outside"):
        fit.sensitivity()
    with refused("outcome model of arm 0 gives a risk outside"):
        dr(COHORT, outcome="event ~ X1 + X2 + X3", family="gaussian").sensitivity()
