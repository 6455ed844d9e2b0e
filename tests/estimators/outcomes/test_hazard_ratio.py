"""Hazard ratios: Efron's ties, several trials, arms without events, and standardized curves."""

import numpy as np
import pandas as pd
import pytest
from common import FOLLOWED, assert_same, noted, refused

from pdtransport import Bootstrap, Moments, Published, Subsample
from pdtransport.estimators.outcomes import standardized_sets

VISITS = FOLLOWED.assign(
    visit=np.ceil(FOLLOWED.time / 24), w=np.exp(FOLLOWED.X1 / 2), high=FOLLOWED.X2 > 0
)
TRIAL = VISITS.query("S == 1")
COARSE = {"outcome": "Surv(visit, status > 0)", "scale": "hazard_ratio"}
FINE = {"outcome": "Surv(time, status > 0)", "scale": "hazard_ratio"}
CALL = {"participation": "S ~ X1 + X2", "treatment": "A"}


def logs(result):
    """Each row's log hazard ratio and its standard error."""
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    return np.column_stack([np.log(table.estimate), table.std_error / table.estimate])


def cox(frame=TRIAL, **options):
    """Cox's model of the arms with no weights but the caller's."""
    call = {"treatment": "A", "estimator": "ipw2", "variance": "influence", **COARSE}
    return frame.transport.ate(**call | options)


@pytest.mark.parametrize(
    ("options", "from_r"),  # survival's coxph, with its robust standard error
    [
        ({}, [[-0.21581098108, 0.10187659405]]),
        ({"weights": "w"}, [[-0.29455684223, 0.10743412336]]),
        (
            {"weights": "w", "treatment": "arm", "reference": "high"},
            [[-0.042431786496, 0.151230878252], [0.273001607596, 0.132225265878]],
        ),
    ],
)
def test_efron_s_ratio_and_error_are_r_s(options, from_r):
    unweighted = cox(ties="efron", **options).compare().query("estimator == 'crude'")
    np.testing.assert_allclose(logs(unweighted)[:, 0], np.array(from_r)[:, 0], rtol=1e-6)
    np.testing.assert_allclose(logs(unweighted)[:, 1], np.array(from_r)[:, 1], rtol=2e-3)


@pytest.mark.parametrize("most", [3, 40])  # the second has more ties than Efron's steps
def test_efron_s_counts_are_repeated_rows(most):
    frame = TRIAL.assign(n=np.arange(len(TRIAL)) % most + 1).reset_index(drop=True)
    repeated = frame.loc[frame.index.repeat(frame.n)]
    assert_same(cox(frame, counts="n", ties="efron"), cox(repeated, ties="efron"))


def test_efron_s_bootstrap_is_about_its_own_estimate():
    fit = cox(ties="efron", variance=Bootstrap(150, seed=1, interval="percentile"))
    assert logs(fit)[0, 1] == pytest.approx(0.1019, rel=0.15)
    assert "Efron's method" in " ".join(str(fit.summary()).split())


def test_efron_s_ratio_against_published_rows_is_that_of_the_two_arms():
    ours, theirs = (TRIAL.query(f"A == {arm}") for arm in (1, 0))
    fit = ours.transport.iow(population=Moments({"X1": ours.X1.mean()}), **COARSE, ties="efron")
    compared = fit.indirect(Published.rows(theirs, outcome=COARSE["outcome"]))
    assert logs(compared)[-1, 0] == pytest.approx(-0.21581098108)


def test_ties_belongs_to_the_hazard_ratio():
    with refused("ties applies only", "hazard_ratio"):
        cox(scale="difference", times=2, ties="efron")


def proportional(n, seed, baseline=0.7, ratio=0.5):
    rng = np.random.default_rng(seed)
    arm = rng.integers(2, size=n)
    time = rng.exponential(1 / (baseline * ratio**arm))
    return pd.DataFrame({"A": arm, "time": time.clip(max=4), "status": (time < 4) * 1})


def test_only_heavy_ties_under_the_default_point_to_efron():
    frame = proportional(2000, 0)
    yearly, daily = (frame.assign(visit=np.ceil(frame.time * steps)) for steps in (1, 365))
    assert noted(cox(yearly), "ties='efron'")
    assert not noted(cox(yearly, ties="breslow"), "efron")
    assert not noted(cox(daily), "efron")


def test_a_subgroup_without_events_in_an_arm_loses_only_its_own_ratio():
    frame = VISITS.assign(status=VISITS.status.mask(VISITS.high & (VISITS.A == 1), 0))
    fit, whole = (f.transport.iow(**CALL, **FINE, by="high") for f in (frame, VISITS))
    assert np.isnan(logs(fit)[1, 0]) and noted(fit, "not estimable")
    np.testing.assert_allclose(logs(fit)[0], logs(whole)[0])
    assert "Test of proportional hazards: p = 0." in str(fit.summary())


def test_a_third_arm_without_events_in_a_subgroup_is_left_out_of_its_model():
    silent = TRIAL.high & (TRIAL.arm == "low")
    call = {"treatment": "arm", "reference": "placebo", "by": "high", "ties": "efron"}
    three = cox(TRIAL.assign(status=TRIAL.status.mask(silent, 0)), **call).compare()
    two = cox(TRIAL.query("arm != 'low'"), **call).compare()
    chosen = "estimator == 'crude' and high and treatment == 'high'"
    assert logs(three.query(chosen))[0, 0] == pytest.approx(logs(two.query(chosen))[0, 0])
    assert three.query("estimator == 'crude'").estimate.isna().sum() == 1


def test_a_censoring_model_that_spans_an_arm_in_which_nobody_is_censored():
    """That arm's hazard runs to 0, which leaves the other arm's own model."""
    frame = VISITS.assign(status=VISITS.status.mask((VISITS.A == 1) & (VISITS.status == 0), 1))
    spanning, by_arm = (
        frame.transport.iow(**CALL, **FINE, censoring=terms) for terms in ("~ A + X1", "~ X1")
    )
    assert_same(spanning, by_arm, rtol=1e-6)


def test_a_result_without_any_ratio_is_refused():
    with refused("Arm 1 has no events"):
        cox(TRIAL.assign(status=TRIAL.status * (TRIAL.A == 0)))
    with refused("0 or infinite", "measure='risk'"):
        cox(TRIAL.assign(status=TRIAL.status * (TRIAL.high == TRIAL.A)), by="high")
    with refused("0 or infinite"):
        cox(TRIAL.assign(visit=TRIAL.visit + 10 * TRIAL.A))


def test_the_pooled_ratio_is_within_trials():
    mild, severe = proportional(1500, 1, baseline=0.05), proportional(1500, 2, baseline=1.5)
    trials = pd.concat([mild.assign(study=1), severe.assign(study=2)], ignore_index=True)
    trials["x"] = np.random.default_rng(0).normal(size=len(trials))
    call = {"participation": "~ x", "treatment": "A", "trials": "study", **FINE}
    first, second, pooled = logs(trials.transport.iow(population=trials[["x"]] + 0.2, **call))
    assert min(first[0], second[0]) < pooled[0] < max(first[0], second[0])
    assert pooled[1] == pytest.approx((first[1] ** -2 + second[1] ** -2) ** -0.5, rel=0.05)


@pytest.mark.parametrize("weighting", ["logistic", "calibration"])
def test_each_trial_stands_for_the_target_in_the_pooled_ratio(weighting):
    """Each trial has mostly one level of a strong predictor, and the target has both."""
    rng = np.random.default_rng(3)
    frame = proportional(12_000, 4).assign(study=rng.integers(2, size=12_000))
    frame["x"] = (rng.random(len(frame)) < 0.1 + 0.8 * frame.study) * 1
    time = rng.exponential(1 / (0.1 * 30.0**frame.x * 0.4**frame.A))
    frame = frame.assign(time=time.clip(max=4), status=(time < 4) * 1)
    call = {"participation": "~ x", "treatment": "A", "trials": "study", "weighting": weighting}
    target = pd.DataFrame({"x": [0, 1] * 2000})
    first, second, pooled = logs(frame.transport.iow(population=target, **call, **FINE))[:, 0]
    assert min(first, second) < pooled < max(first, second)


@pytest.mark.parametrize(
    ("ties", "from_r"),  # survival's coxph with strata, and its robust standard error
    [("efron", [-0.26642653562, 0.10159801551]), ("breslow", [-0.214127531579, 0.080613432677])],
)
def test_the_unadjusted_pooled_ratio_is_r_s_stratified_one(ties, from_r):
    call = CALL | COARSE | {"participation": "S ~ X1", "trials": "high", "ties": ties}
    pooled = logs(VISITS.transport.iow(**call).compare().query("estimator == 'trial'"))[-1]
    assert pooled[0] == pytest.approx(from_r[0]) and pooled[1] == pytest.approx(from_r[1], rel=2e-3)


MODELLED = CALL | FINE | {"outcome": "Surv(time, status > 0) ~ X1 + X2"}
COMPETING = {"outcome": "Surv(time, status) ~ X1 + X2", "cause": 1}


@pytest.mark.parametrize("method", ["om", "dr"])
@pytest.mark.parametrize(
    "options",
    [
        {"outcome": "Surv(time, status > 0)"},
        {"outcome": "Surv(time, status)", "cause": 2, "treatment": "arm"},
        {"outcome": "Surv(visit, status > 0)", "ties": "efron"},
    ],
)
def test_curves_without_covariates_give_cox_s_own_ratio_and_error(method, options):
    call = MODELLED | options | {"outcome": options["outcome"] + " ~ 1", "participation": "S ~ 1"}
    fit = getattr(VISITS.transport, method)(**call)
    np.testing.assert_allclose(logs(fit), logs(fit.compare().query("estimator == 'trial'")))


def test_saturated_curves_give_each_subgroup_s_own_cox_ratio():
    call = {"participation": "S ~ high", "outcome": "Surv(time, status > 0) ~ high", "by": "high"}
    fit = VISITS.transport.dr(**MODELLED | call, censoring="~ high")
    crude = logs(fit.compare().query("estimator == 'trial'"))
    np.testing.assert_allclose(logs(fit), crude, atol=0.01)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("om", {"outcome": "Surv(time, status > 0) ~ A * X1 + X2"}),
        ("dr", {"censoring": "~ X1", "variant": 1}),
        ("dr", {"by": "high", "treatment": "arm", **COMPETING}),
    ],
)
def test_the_influence_values_of_curves_are_derivatives(method, options, monkeypatch):
    monkeypatch.setattr(standardized_sets, "KNOTS", 12)
    direction = np.random.default_rng(0).normal(size=len(VISITS))

    def fit(step):
        frame = VISITS.assign(v=np.exp(step * direction))
        return getattr(frame.transport, method)(**MODELLED | options, weights="v")

    numerical = (logs(fit(1e-5)) - logs(fit(-1e-5)))[:, 0] / 2e-5
    influence = fit(0).influence().to_numpy()
    of_ratios = influence[:, influence.any(axis=0)]  # the reference arm's log hazard is 0
    np.testing.assert_allclose(direction @ of_ratios, numerical, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"outcome": "Surv(time, status > 0) ~ A * X1 + X2"}])
def test_knots_move_the_ratio_by_a_small_part_of_its_error(options, monkeypatch):
    untied = VISITS.assign(time=VISITS.time + np.random.default_rng(0).random(len(VISITS)))
    coarse = logs(untied.transport.dr(**MODELLED | options))[0]
    monkeypatch.setattr(standardized_sets, "KNOTS", len(VISITS))
    exact = logs(untied.transport.dr(**MODELLED | options))[0]
    assert 0 < np.abs(coarse - exact).max() < 0.03 * exact[1]


def test_outcome_models_join_the_comparison_only_when_one_is_reported():
    weighted = VISITS.transport.iow(**MODELLED).compare()
    modelled = VISITS.transport.dr(**MODELLED).compare()
    assert list(weighted.estimator) == ["trial", "iow2"]
    assert list(modelled.estimator) == ["trial", "om", "iow2", "dr1", "dr2"]
    assert_same(modelled.query("estimator in ['trial', 'iow2']"), weighted)


def test_a_sub_sample_of_everyone_changes_no_ratio_from_curves():
    call = MODELLED | {"outcome": "Surv(visit, status > 0) ~ X1 + X2", "target": "all"}
    staged = VISITS.assign(D=1).transport.dr(**call, subsample=Subsample("D ~ X1"))
    assert_same(staged, VISITS.transport.dr(**call))


def test_a_standardized_arm_against_published_rows():
    ours, theirs = (TRIAL.query(f"A == {arm}") for arm in (1, 0))
    call = {"outcome": COARSE["outcome"] + " ~ 1", "scale": "hazard_ratio", "ties": "efron"}
    fit = ours.transport.om(population=theirs[["X1"]], **call)
    compared = fit.indirect(Published.rows(theirs, outcome=COARSE["outcome"]))
    np.testing.assert_allclose(logs(compared)[-1], [-0.21581098108, 0.10187659405], rtol=5e-3)


def test_curves_of_several_trials_are_refused():
    with refused("within each", "Use iow"):
        VISITS.transport.dr(**MODELLED, trials="region")


def test_a_trial_without_events_in_an_arm_loses_only_its_own_ratio():
    frame = VISITS.assign(status=VISITS.status.mask(VISITS.high & (VISITS.A == 1), 0))
    fit = frame.transport.iow(**CALL | FINE | {"participation": "S ~ X1"}, trials="high")
    assert list(np.isfinite(logs(fit)).all(axis=1)) == [True, False, True]


def test_curves_give_no_ratio_for_a_subgroup_without_events_in_an_arm():
    frame = VISITS.assign(status=VISITS.status.mask(VISITS.high & (VISITS.A == 1), 0))
    call = MODELLED | {"outcome": "Surv(time, status > 0) ~ X1 + high", "by": "high"}
    assert list(np.isfinite(logs(frame.transport.dr(**call))).all(axis=1)) == [True, False]
