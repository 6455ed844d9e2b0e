"""Calls with imputed covariates, and combining their results by Rubin's rules."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import (
    COHORT,
    FOLLOWED,
    assert_same,
    dr,
    effect,
    noted,
    numbers,
    people,
    refused,
    warned,
)
from scipy import stats
from scipy.special import expit

from pdtransport import Impute, Subsample, Survey, pool


def holes(frame, share, *names):
    rng = np.random.default_rng(len(names))
    return frame.assign(
        **{name: frame[name].mask(rng.random(len(frame)) < share) for name in names}
    )


HOLED = holes(COHORT, 0.15, "X1", "X2", "region")


@pytest.mark.parametrize(
    "options", [{}, {"scale": "ratio", "outcome": "event ~ X1", "variance": "small_sample"}]
)
def test_rubin_s_rules_by_hand(options):
    rng = np.random.default_rng(1)
    fits = [
        dr(COHORT.assign(X1=COHORT.X1 + rng.normal(0, 0.3, len(COHORT))), **options)
        for _ in range(4)
    ]
    rows = pd.DataFrame([effect(fit) for fit in fits])
    logged = "scale" in options
    q = np.log(rows.estimate) if logged else rows.estimate
    u = (rows.std_error / (rows.estimate if logged else 1)) ** 2
    total = u.mean() + 1.25 * q.var()
    share = 1.25 * q.var() / total
    df = 3 / share**2
    if logged:
        complete = np.mean([fit._analysis.estimates.df[-1] for fit in fits])
        df = 1 / (1 / df + (complete + 3) / ((complete + 1) * complete * (1 - share)))
    high = q.mean() + stats.t.ppf(0.975, df) * np.sqrt(total)
    pooled = pool(fits)
    assert effect(pooled).conf_high == pytest.approx(np.exp(high) if logged else high)
    r = share / (1 - share)
    assert f"missing information: {(r + 2 / (df + 3)) / (r + 1):.1%}" in str(pooled.summary())
    np.testing.assert_allclose(pooled.ess().ess, np.mean([fit.ess().ess for fit in fits], axis=0))
    np.testing.assert_allclose(
        pooled.balance().mean_after, np.mean([f.balance().mean_after for f in fits], axis=0)
    )
    assert len(pooled.compare()) == len(fits[0].compare())


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: dr(COHORT, "X1"), "differ in participation"),
        (lambda: dr(COHORT, variant=3), "differ in the estimator"),
        (lambda: dr(COHORT, level=0.9), "differ in level"),
        (lambda: dr(COHORT[9:]), "differ in the rows"),
        (lambda: dr(COHORT).tidy(), "two or more results"),
    ],
)
def test_pool_refuses_different_calls(other, message):
    with refused(message):
        pool([dr(COHORT), other()])


def test_pool_doubts_identical_results():
    with warned("identical"):
        assert_same(pool([dr(COHORT)] * 2), dr(COHORT))


def test_imputation_removes_the_bias_of_dropping_rows():
    d = people(12000)
    call = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
    holed = d.assign(x=d.x.mask((d.S == 1) & (d.u < expit(d.Y - 3))))
    full = effect(d.transport.dr(**call))
    assert abs(effect(holed.transport.dr(**call, missing="drop")).estimate - full.estimate) > 0.15
    imputed = effect(holed.transport.dr(**call, missing=Impute(5, seed=1)))
    assert abs(imputed.estimate - full.estimate) < 0.06


def test_a_seed_gives_one_answer_for_any_workers_and_the_frame_is_unchanged():
    before = HOLED.copy()
    serial = dr(HOLED, "ns(X1, 2) + X2 * region", missing=Impute(4, seed=1))
    parallel = dr(HOLED, "ns(X1, 2) + X2 * region", missing=Impute(4, seed=1, n_jobs=2))
    pd.testing.assert_frame_equal(parallel.compare(), serial.compare(), rtol=1e-12)
    assert (
        not dr(HOLED, missing=Impute(4, seed=2))
        .tidy()
        .equals(dr(HOLED, missing=Impute(4, seed=1)).tidy())
    )
    pd.testing.assert_frame_equal(HOLED, before)
    shares = HOLED.X1.isna().groupby(HOLED.S).mean()
    assert f"X1 {shares[1]:.1%} {shares[0]:.1%}" in " ".join(str(serial.summary()).split())


@pytest.mark.parametrize(
    "options",
    [
        {"by": "region", "variance": "small_sample"},
        {"survey": Survey("wt", psu="site"), "trim": 0.1},
        {"outcome": "Y_lost ~ X1", "observed": "~ A + X2"},
        {"subsample": Subsample("D ~ X1"), "outcome": "Y ~ L2 + X1"},
    ],
)
def test_with_other_options_it_is_near_the_complete_data_and_pickles(options):
    fit = dr(HOLED, missing=Impute(4, seed=1), **options)
    complete = numbers(dr(COHORT, **options))
    assert (np.abs(numbers(fit)[:, 0] - complete[:, 0]) < 1.5 * complete[:, 1]).all()
    again = pickle.loads(pickle.dumps(fit))
    assert str(again.summary()) == str(fit.summary())
    np.testing.assert_allclose(
        fit.weights, np.mean([own.weights for own in again.imputations], axis=0)
    )
    assert len(fit.augment()) == len(COHORT)
    with refused("result.imputations"):
        fit.influence()


def test_a_time_to_event_and_its_curves():
    call = {
        "participation": "S ~ X1 + X2",
        "treatment": "A",
        "outcome": "Surv(time, status > 0) ~ X1 + X2",
        "times": 24,
    }
    fit = holes(FOLLOWED, 0.3, "X1").transport.dr(**call, missing=Impute(5, seed=1))
    complete = FOLLOWED.transport.dr(**call)
    # Without the outcome as a predictor, the coefficient would shrink by the share missing.
    slopes = [
        own.models[f"outcome[{arm}]"].params["X1"]
        for own in (*fit.imputations, complete)
        for arm in (0, 1)
    ]
    assert np.mean(slopes[:-2]) == pytest.approx(np.mean(slopes[-2:]), rel=0.15)
    assert_same(fit.curves().query("time == 24"), fit)


def test_what_cannot_be_imputed():
    with refused("'X1' is missing throughout the target"):
        dr(COHORT.assign(X1=COHORT.X1.where(COHORT.S == 1)), missing="impute")
    with refused("Only covariates are imputed"):
        dr(HOLED, outcome="Y_lost ~ X1", missing="impute")
    fit = dr(COHORT, missing="impute")
    assert_same(fit, dr(COHORT))
    assert noted(fit, "nothing was imputed")
