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
from pdtransport.study.imputation.chains import ChainColumn, impute

RNG = np.random.default_rng(1)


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
    fits = [
        dr(COHORT.assign(X1=COHORT.X1 + RNG.normal(0, 0.3, len(COHORT))), **options)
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


def test_imputed_values_are_observed_ones_and_keep_the_associations():
    n = 3000
    x = RNG.exponential(size=n)
    flag, level = (
        RNG.random(n) < expit(2 * x - 2),
        np.digitize(x + RNG.normal(0, 0.5, n), [0.5, 1.5]),
    )
    values, gone = [x, flag * 1.0, level * 1.0], RNG.random((3, n)) < 0.3
    variables = [
        ChainColumn(np.where(g, 0, v), g, c)
        for v, g, c in zip(values, gone, (False, True, True), strict=True)
    ]
    donors = impute(variables, 8, RNG)
    completed = np.array(values)
    for j in range(3):
        assert not gone[j][donors[j]].any()
        completed[j, gone[j]] = values[j][donors[j]]
    np.testing.assert_allclose(np.corrcoef(completed), np.corrcoef(values), atol=0.04)
    np.testing.assert_allclose(completed.mean(axis=1), np.mean(values, axis=1), atol=0.03)


def test_imputations_differ_as_much_as_the_unknown_mean_does():
    """With no predictors, the mean of half-missing values is known to 1 / sqrt(n / 2)."""
    x, gone = RNG.normal(size=400), np.arange(400) % 2 == 0
    means = [x[impute([ChainColumn(x, gone, False)], 1, RNG)[0]].mean() for _ in range(600)]
    assert np.var(means) == pytest.approx(2 * x[~gone].var() / 200, rel=0.2)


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


def test_imputed_numbers_reach_where_few_like_rows_are_known():
    """Copying the nearest known rows' values falls short here, by about 0.6."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=4000)
    x, gone = z + 2 * rng.normal(size=4000), z > 0.5
    variables = [ChainColumn(x, gone, False), ChainColumn(z, np.zeros(4000, dtype=bool), False)]
    means = [x[impute(variables, 1, rng)[0]].mean() for _ in range(100)]
    assert np.mean(means) == pytest.approx(x[gone].mean(), abs=0.2)


@pytest.mark.parametrize("ceiling", [np.inf, 3])
def test_spikes_keep_their_shares_and_the_other_values_their_size(ceiling):
    """One regression for all values would impute too few zeros."""
    rng = np.random.default_rng(1)
    z = rng.normal(size=8000)
    x = (rng.random(8000) < expit(z)) * np.exp(z / 2 + rng.normal(size=8000)).clip(max=ceiling)
    gone = rng.random(8000) < expit(z / 2)
    variables = [ChainColumn(x, gone, False), ChainColumn(z, np.zeros(8000, dtype=bool), False)]
    drawn = np.concatenate([x[impute(variables, 1, rng)[0]] for _ in range(10)])
    for spike in (0, ceiling):
        assert np.mean(drawn == spike) == pytest.approx(np.mean(x[gone] == spike), abs=0.025)
    assert np.median(drawn[drawn > 0]) == pytest.approx(np.median(x[gone & (x > 0)]), rel=0.1)


def test_a_few_values_off_a_spike_are_drawn_without_predictors():
    rng = np.random.default_rng(1)
    x, gone = np.zeros(400), np.arange(400) >= 200
    x[:5] = 1, 2, 3, 4, 20
    noise = [ChainColumn(z, np.zeros(400, dtype=bool), False) for z in rng.normal(size=(6, 400))]
    variables = [ChainColumn(x, gone, False), *noise]
    drawn = np.concatenate([x[impute(variables, 1, rng)[0]] for _ in range(100)])
    assert drawn[drawn > 0].mean() == pytest.approx(6, abs=1.2)
