"""Times to event: identities, derivatives, other software, and the other options."""

import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from common import FOLLOWED, assert_same, noted, numbers, refused, warned
from sklearn.linear_model import LinearRegression, LogisticRegression
from stacked import assert_derivatives
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from pdtransport import Bootstrap, Impute, Moments, Subsample, Wild
from pdtransport.estimators.estimand import Estimand

TRIAL = FOLLOWED.query("S == 1")
CALL = {
    "participation": "S ~ X1 + X2",
    "treatment": "A",
    "outcome": "Surv(time, status > 0) ~ X1 + X2",
    "times": [12, 36],
}
COMPETING = {"outcome": "Surv(time, status) ~ X1 + X2", "cause": 1}
HAZARD_RATIO = {"outcome": "Surv(time, status > 0)", "scale": "hazard_ratio", "times": None}


def run(frame=FOLLOWED, method="dr", **options):
    """The result of ``CALL`` with these options; a method for one study gets the trial's rows."""
    call = CALL | options
    if method in ("att", "atc", "ate"):
        frame, call = frame.query("S == 1"), {k: v for k, v in call.items() if k != "participation"}
    return getattr(frame.transport, method)(**call)


def comparisons_without_dr3(first, second):
    return (t[t.estimator != "dr3"] for t in (first.compare(), second.compare()))


@pytest.mark.parametrize("variance", ["sandwich", "influence"])
@pytest.mark.parametrize(
    ("measure", "plain"),
    [("risk", "I(time <= 30)"), ("survival", "I(time > 30)"), ("rmst", "pmin(time, 30)")],
)
def test_without_censoring_it_is_the_binary_or_continuous_call(measure, plain, variance):
    options = {"method": "iow", "weights": "wt", "cluster": "site", "variance": variance}
    timed = run(outcome="Surv(time, status >= 0) ~ 1", times=30, measure=measure, **options)
    timed, untimed = comparisons_without_dr3(
        timed, run(outcome=f"{plain} ~ 1", times=None, **options)
    )
    # Unnormalized weighting estimates the risk, and survival is one minus that.
    alike = (timed.estimator != "iow1").to_numpy() | (measure == "risk")
    assert_same(timed[alike], untimed[alike])


def test_without_censoring_the_residual_is_y_minus_g():
    fit = run(outcome="Surv(time, status >= 0) ~ X1 + X2", times=30, measure="risk")
    rows = FOLLOWED.join(fit.augment())
    arm, target = rows.query("A == 1"), rows.query("S == 0")
    residual = np.average((arm.time <= 30) - arm.prediction_1_30, weights=arm.weight)
    assert fit.tidy().estimate[1] == pytest.approx(target.prediction_1_30.mean() + residual)


@pytest.mark.parametrize("measure", ["risk", "time_lost"])
def test_with_saturated_models_and_heavy_ties_all_estimators_agree(measure):
    """Each stratum is a copy of the first, so that its Cox coefficient fits it exactly."""
    first = FOLLOWED.assign(time=np.ceil(FOLLOWED.time / 20), g=0)
    frame = pd.concat([first, first.query("S == 1 or X1 > 0").assign(g=1)])
    table = run(
        frame,
        participation="S ~ g",
        treatment="A ~ g",
        outcome="Surv(time, status) ~ g",
        censoring="~ g",
        cause=1,
        times=[1, 2.5, 3],
        measure=measure,
    ).compare()
    estimates = table.estimate.to_numpy().reshape(6, -1)
    np.testing.assert_allclose(estimates, estimates[[0] * 6], atol=1e-10)


def test_one_tied_time_is_a_saturated_model():
    frame = FOLLOWED.assign(time=np.where(FOLLOWED.status == 1, 1, 2), g=FOLLOWED.X1 > 0)
    call = {"participation": "S ~ g", "treatment": "A ~ g"}
    table = run(
        frame, outcome="Surv(time, status == 1) ~ g", times=1, measure="risk", **call
    ).compare()
    binary = run(frame, outcome="I(status == 1) ~ g", times=None, **call)
    for _, rows in table.query("estimator != 'trial'").groupby("estimator"):
        assert_same(rows, binary)


SMALL = FOLLOWED.head(360).assign(D=lambda d: d.index % 3 > 0, g=lambda d: d.X2 > 0)
DERIVED = {
    "dr2": {"censoring": "~ X1"},
    "dr1, spanning the arms": {
        "variant": 1,
        "outcome": "Surv(time, status > 0) ~ A * X1",
        "censoring": "~ A + X2",
    },
    "om, competing": {"method": "om", **COMPETING, "measure": "time_lost"},
    "iow1": {"method": "iow", "variant": 1, "censoring": "~ X1", "measure": "rmst"},
    "iow2, competing": {"method": "iow", **COMPETING, "censoring": "~ X1 + X2"},
    "calibration, subgroups": {"weighting": "calibration", "by": "g", **COMPETING},
    "two stages": {"subsample": Subsample("D ~ X1"), "target": "all"},
    "att": {"method": "att", "treatment": "A ~ X1", "censoring": "~ X2"},
    "hazard ratio": {"method": "iow", **HAZARD_RATIO, "treatment": "arm", "censoring": "~ X1"},
    "hazards over 1": {
        "outcome": "Surv(ceiling(time / 25), status) ~ X1 + X2",
        "cause": 1,
        "times": [1, 2],
    },
}


@pytest.mark.parametrize("name", DERIVED)
def test_the_sandwich_is_the_derivative(name):
    ends = SMALL.groupby(["status", "A"]).head(1).index
    rows = [*ends, SMALL.query("S == 1").X1.idxmax()]
    if name != "att":  # which has only the trial's rows
        rows += [*SMALL.query("S == 0").index[:2]]
    assert_derivatives(lambda d: run(d, weights="wt", **DERIVED[name]), SMALL, rows)


def test_the_derivatives_with_many_times_and_horizons():
    frame = FOLLOWED.assign(time=FOLLOWED.time + FOLLOWED.index / 1200)
    options = {"censoring": "~ X1", "weights": "wt", "times": [40, 5.5, 20], "measure": "rmst"}
    for method in ("dr", "iow"):
        assert_derivatives(lambda d, m=method: run(d, m, **options), frame, TRIAL.index[:3])


def test_the_trial_s_own_rows_are_kaplan_and_meier_s():
    unadjusted = run().compare().query("estimator == 'trial' and term == 'mean' and treatment == 1")
    arm = TRIAL.query("A == 1")
    curve = SurvfuncRight(arm.time, arm.status > 0)
    places = np.searchsorted(curve.surv_times, unadjusted.time, "right") - 1
    expected = np.column_stack([curve.surv_prob[places], curve.surv_prob_se[places]])
    np.testing.assert_allclose(numbers(unadjusted), expected, rtol=1e-8)
    reach = 1.959964 * unadjusted.std_error / unadjusted.estimate / -np.log(unadjusted.estimate)
    np.testing.assert_allclose(unadjusted.conf_low, unadjusted.estimate ** np.exp(reach), rtol=1e-6)


def test_the_cox_models_are_statsmodels():
    frame = FOLLOWED.assign(X1=50 + 10 * FOLLOWED.X1)
    fit, arm = run(frame, **COMPETING, censoring="~ X1"), frame.query("A == 1")
    for name, ended, time, terms in (
        ("outcome[1]", 1, arm.time, ["X1", "X2"]),
        ("competing cause 2[1]", 2, arm.time, ["X1", "X2"]),
        ("censoring[1]", 0, arm.time - 0.5 * (arm.status > 0), ["X1"]),
    ):
        ours = pickle.loads(pickle.dumps(fit.models[name]))
        counted = (arm.status == ended) & ((arm.time < 36) | (ended > 0))
        expected = PHReg(time, arm[terms], counted, ties="breslow").fit()
        np.testing.assert_allclose(ours.params, expected.params, rtol=1e-6)
        np.testing.assert_allclose(ours.bse, expected.bse, rtol=1e-6)
        np.testing.assert_allclose(
            ours.baseline_cumulative_hazard[0][1][: len(expected.baseline_cumulative_hazard[0][1])],
            expected.baseline_cumulative_hazard[0][1],
            rtol=1e-5,
        )
        np.testing.assert_allclose(
            ours.predict(arm).predicted_values, arm[terms] @ expected.params, rtol=1e-6
        )


def test_a_weighted_cox_model_and_hazard_ratio_are_those_of_repeated_rows():
    frame = FOLLOWED.assign(n=1 + FOLLOWED.index % 3)
    repeated = frame.loc[frame.index.repeat(frame.n)].query("S == 1")
    arm = repeated.query("A == 0")
    expected = PHReg(arm.time, arm[["X1", "X2"]], arm.status > 0).fit()
    np.testing.assert_allclose(
        run(frame, weights="n").models["outcome[0]"].params, expected.params, rtol=1e-6
    )
    ratio = run(frame, "iow", weights="n", **HAZARD_RATIO).compare().estimate[0]
    expected = PHReg(repeated.time, repeated[["A"]], repeated.status > 0).fit()
    assert np.log(ratio) == pytest.approx(expected.params[0])


@pytest.mark.parametrize("name", ["dr2", "iow2, competing", "hazard ratio", "two stages"])
def test_a_replicate_is_the_analysis_of_the_resampled_rows(name):
    analysis = run(SMALL, **DERIVED[name])._analysis
    counts = np.random.default_rng(1).poisson(1, (1, len(SMALL)))
    with np.errstate(all="ignore"):
        actual = Estimand(analysis.request.estimator).values(
            analysis.models.resampled(counts * 1.0)
        )
    resample = SMALL.iloc[np.repeat(analysis.study.origin.positions, counts[0])]
    np.testing.assert_allclose(
        actual[0], run(resample, **DERIVED[name])._analysis.estimates.means, rtol=1e-6
    )


@pytest.mark.parametrize("options", [{}, {"method": "iow", **HAZARD_RATIO}])
@pytest.mark.parametrize("variance", [Bootstrap(120, seed=1), Wild(seed=1), "small_sample"])
def test_other_variances_are_near_the_sandwich(options, variance):
    actual, expected = (numbers(run(**options, variance=v)) for v in (variance, "sandwich"))
    np.testing.assert_allclose(actual, expected, rtol=0.2)


def test_a_published_table_gives_the_estimate_of_its_rows():
    table = Moments(FOLLOWED.query("S == 0")[["X1", "X2"]].mean(), n=620)
    for options in ({}, HAZARD_RATIO):
        rows = run(method="iow", weighting="calibration", **options)
        published = run(TRIAL, "iow", population=table, participation=None, **options)
        np.testing.assert_allclose(numbers(published)[:, 0], numbers(rows)[:, 0])
        np.testing.assert_allclose(numbers(published)[:, 1], numbers(rows)[:, 1], rtol=0.02)
        assert len(published.curves())


@pytest.mark.parametrize(
    "options",
    [
        {"learners": {"participation": LogisticRegression()}, "seed": 1},
        {"truncate": 0.99},
        {"treatment_prob": 0.5},
        {
            "observed": "~ X1",
            "frame": FOLLOWED.assign(time=FOLLOWED.time.mask(FOLLOWED.index % 40 == 1)),
        },
    ],
)
def test_other_options_move_it_little_and_it_pickles(options):
    fit = run(**options)
    np.testing.assert_allclose(numbers(fit), numbers(run()), atol=0.03)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_time_starts_at_zero_in_any_unit():
    earlier = FOLLOWED.assign(time=(FOLLOWED.time - TRIAL.time.min()) * 30.0)
    assert_same(run(earlier, times=(np.array([12, 36]) - TRIAL.time.min()) * 30), run())


def test_a_shift_leaves_no_time_lost_by_a_horizon_of_zero():
    with_zero, without = (
        numbers(run(times=times, measure="time_lost").sensitivity(shift=[0.5]))
        for times in ([0, 20], [20])
    )
    np.testing.assert_allclose(with_zero, np.vstack([np.zeros((3, 2)), without]))


def test_memory_grows_with_rows_plus_times():
    rng = np.random.default_rng(1)
    frame = FOLLOWED.sample(20_000, replace=True, random_state=1)
    frame["time"] += rng.random(20_000)
    run()
    tracemalloc.start()
    run(frame, times=60, censoring="~ X1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000 * 5000 / 2  # half of one arm's rows by times


def test_the_summary_has_follow_up_and_those_at_risk():
    text, arm = " ".join(str(run(**COMPETING).summary()).split()), TRIAL.query("A == 1")
    counts = arm.status.value_counts()
    assert f"Arm 1 {len(arm)} {counts[1]} {counts[2]} {counts[0]}" in text
    w = run().weights[arm.index][arm.time >= 36]
    assert f"Arm 1 36 {len(w)} {w.sum() ** 2 / (w @ w):.1f}" in text


def test_crossing_hazards_point_to_the_restricted_mean():
    crossing = FOLLOWED.assign(time=FOLLOWED.time.where(FOLLOWED.A == 0, FOLLOWED.time**3 / 400))
    with warned("do not look proportional.*rmst"):
        run(crossing, "iow", **HAZARD_RATIO)
    fit = run(method="iow", **HAZARD_RATIO)
    assert not noted(fit, "proportional")
    assert "Test of proportional hazards: p =" in str(fit.summary())
    assert list(fit.compare().estimator) == ["trial", "iow2"]


def test_after_imputation_the_test_of_proportional_hazards_is_the_median_one():
    def p_value(result):
        return re.search(r"proportional hazards: p = (\S+)", str(result.summary()))[1]

    gaps = FOLLOWED.assign(X1=FOLLOWED.X1.mask(FOLLOWED.index % 2 == 0))
    fit = run(gaps, "iow", **HAZARD_RATIO, missing=Impute(3, seed=1))
    each = [p_value(imputation) for imputation in fit.imputations]
    assert p_value(fit) == sorted(each)[1] != each[0]


def test_doubtful_horizons_are_warned_of():
    with warned("no events by time 0.5"):
        run(times=0.5)
    few = FOLLOWED[~(FOLLOWED.time > 50) | (FOLLOWED.index % 12 == 0)]
    with warned("Few are still at risk at time 51"):
        run(few, times=51)


def changed(**columns):
    return {"frame": FOLLOWED.assign(**columns)}


# pandas 2 reads unset memory when it converts floats with gaps, and then warns at random.
DURATIONS = pd.to_timedelta(FOLLOWED.time.dropna(), "D")
ERRORS = {
    "negative": (changed(time=FOLLOWED.time - 2), ["'time' is negative"]),
    "missing": (changed(time=FOLLOWED.time.mask(FOLLOWED.index == 1)), ["'time' in 1 trial row"]),
    "durations": (changed(time=DURATIONS), ["dates or durations"]),
    "dates": (changed(time=pd.Timestamp("2020-01-01") + DURATIONS), ["dates or durations"]),
    "coded 1 and 2": (
        {**changed(status=1 + (FOLLOWED.status > 0)), "outcome": "Surv(time, status) ~ X1"},
        ["values 1, 2", "status == 2"],
    ),
    "text": (
        {
            **changed(s=FOLLOWED.status.map({0: "alive", 1: "dead", 2: "dead"})),
            "outcome": "Surv(time, s) ~ X1",
        },
        ["'s' is text"],
    ),
    "no such cause": ({**COMPETING, "cause": 3}, ["no event of the cause 3"]),
    "a hazard ratio without events": (
        {**changed(status=FOLLOWED.status * FOLLOWED.A), "method": "iow", **HAZARD_RATIO},
        ["Arm 0 has no events"],
    ),
    "past follow-up": ({"times": 500}, ["follow-up in arm . ends at"]),
    "no times": ({"times": None}, ["needs times=", "in arm 0, .* in arm 1"]),
    "odd times": ({"times": [pd.Timedelta(days=3)]}, ["must be numbers"]),
    "survival with competition": (
        {**COMPETING, "measure": "rmst"},
        ["competing event as survivors"],
    ),
    "a level without events": (changed(X2=FOLLOWED.status == 0), ["separation by 'X2"]),
    "a covariate that orders the events": (
        changed(X2=FOLLOWED.time.fillna(9)),
        ["separation by 'X2'"],
    ),
    "dr3": ({"variant": 3}, ["censoring hides"]),
    "tmle": ({"method": "tmle"}, ["censoring hides"]),
    "stratified": ({"method": "stratified"}, ["censoring hides"]),
    "a hazard ratio from iow1": (
        HAZARD_RATIO | {"method": "iow", "variant": 1},
        ["no hazard ratio"],
    ),
    "an outcome learner": ({"learners": {"outcome": LinearRegression()}}, ["needs a hazard"]),
    "times without Surv": ({"outcome": "time ~ X1"}, ["times applies only"]),
    "odds of a time": ({"measure": "rmst", "scale": "odds_ratio"}, ["needs a probability"]),
    "time as a covariate": ({"censoring": "~ time"}, ["right side of the censoring"]),
}


@pytest.mark.parametrize("name", ERRORS)
def test_error(name):
    options, patterns = ERRORS[name]
    with refused(*patterns):
        run(**options)


def test_a_row_followed_past_certain_censoring():
    trial = TRIAL.assign(
        time=np.where(TRIAL.X1 > -0.5, 1, 3), status=np.where(TRIAL.X1 > -0.5, 0, 1)
    )
    trial.loc[trial.X1.nlargest(4).index, ["time", "status"]] = 2, 1
    with refused("certain to be censored at time 1"):
        run(trial, "ate", censoring="~ X1", outcome="Surv(time, status) ~ 1", times=2)
