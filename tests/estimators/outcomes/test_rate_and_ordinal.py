"""Rates and ordinal outcomes, against calculations by hand and the binary call."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from common import COHORT, assert_same, dr, effect, numbers, refused, warned
from stacked import Stack, assert_derivatives, assert_matches, columns, design

from pdtransport import Bootstrap

FRAME = COHORT.assign(
    years=np.exp(0.3 * COHORT.X1 + np.sin(COHORT.index)).where(COHORT.S == 1),
    grade=pd.cut(COHORT.Y, [-99, -0.5, 0.5, 1.5, 99], labels=["poor", "fair", "good", "best"]),
)
RATE = {"terms": "X1 + X2", "outcome": "visits ~ X1 + X2 + offset(log(years))"}
STANDARDIZED = RATE | {"measure": "standardized_rate"}
ORDINAL = {"terms": "X1 + X2", "outcome": "grade ~ X1 + X2", "family": "ordinal"}
ROWS = [0, *COHORT.query("S == 1").groupby("A").head(1).index]


def test_each_estimator_of_a_rate_by_hand():
    fit = dr(FRAME, **RATE)
    arm, target = FRAME.assign(w=fit.weights).query("A == 1"), FRAME.query("S == 0")
    poisson = {"data": arm, "family": sm.families.Poisson()}
    events = smf.glm("visits ~ X1 + X2", offset=np.log(arm.years), **poisson).fit()
    time = smf.glm("years ~ X1 + X2", **poisson).fit()
    np.testing.assert_allclose(fit.models["outcome[1]"].params, events.params, rtol=1e-6)

    def g(rows):
        return np.column_stack([events.predict(rows) * time.predict(rows), time.predict(rows)])

    y = arm[["visits", "years"]].to_numpy()
    pairs = {
        "trial": y.sum(axis=0),
        "om": g(target).mean(axis=0),
        "iow1": arm.w.to_numpy() @ y,
        "iow2": arm.w.to_numpy() @ y,
        "dr2": g(target).mean(axis=0) + np.average(y - g(arm), axis=0, weights=arm.w),
    }
    reported = (
        fit.compare().query("term == 'mean' and treatment == 1").set_index("estimator").estimate
    )
    np.testing.assert_allclose(reported[list(pairs)], [a / b for a, b in pairs.values()], rtol=1e-6)
    np.testing.assert_allclose(fit.augment().prediction_1[target.index], g(target)[:, 0], rtol=1e-6)


@pytest.mark.parametrize("method", ["dr", "tmle"])
@pytest.mark.parametrize(
    "options",
    [RATE, STANDARDIZED, ORDINAL, {**RATE, "outcome": "visits ~ A * X1 + offset(log(years))"}],
)
def test_the_sandwich_is_the_derivative(method, options):
    call = {"participation": "S ~ X1", "treatment": "A", "weights": "wt"} | options
    call = {**call, "variant": 3} if method == "dr" else call
    del call["terms"]
    tolerance = 2e-5 if method == "dr" or "family" in call else 1e-2  # tmle holds its range fixed
    assert_derivatives(
        lambda d: getattr(d.transport, method)(**call), FRAME, ROWS, tolerance=tolerance
    )


@pytest.mark.parametrize("method", ["om", "iow", "dr"])
def test_the_standardized_rate_against_its_equations(method):
    x = design(FRAME, "X1", "X2")
    s, a, events, years = columns(FRAME, "S", "A", "visits", "years")
    stack = Stack()
    stack.regression("p", x, lambda p: s, lambda p: 1)
    for k in (0, 1):
        in_arm = s * (a == k)

        def rate(p, k=k):
            return np.exp(x @ p[f"g{k}"]) * (method != "iow")

        def correction(p, k=k, in_arm=in_arm):
            residual = (events - rate(p, k) * years) / np.exp(x @ p[f"m{k}"])
            return in_arm * np.exp(-x @ p["p"]) * (residual * (method != "om") - p[f"r{k}"])

        per_year = events / np.where(s, years, 1)
        stack.regression(f"g{k}", x, lambda p, y=per_year: y, lambda p, w=in_arm: w * years, np.exp)
        stack.regression(f"m{k}", x, lambda p: years, lambda p, w=in_arm: w, np.exp)
        stack.add(f"r{k}", 1, correction)
        stack.add(f"mean{k}", 1, lambda p, k=k: (1 - s) * (rate(p, k) + p[f"r{k}"] - p[f"mean{k}"]))
    call = {"participation": "S ~ X1 + X2", "treatment": "A", "outcome": RATE["outcome"]}
    fit = getattr(FRAME.transport, method)(**call, measure="standardized_rate")
    assert_matches(fit, stack, "mean0", "mean1")
    assert "standardized rate difference" in " ".join(str(fit.summary()).split())


def scheduled(years):
    """Everyone's rate is 1, but 3 with z in arm 0; so the target's are 2.2 and 1."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"S": np.repeat([1, 0], 3000), "A": rng.integers(2, size=6000)})
    d["z"] = (rng.random(6000) < np.where(d.S, 0.4, 0.6)) * 1
    d["years"] = years(d.z) * rng.uniform(0.5, 1.5, 6000)
    return d.assign(n=rng.poisson(d.years * (1 + 2 * d.z * (1 - d.A))))


@pytest.mark.parametrize(
    ("method", "terms", "options"),
    [
        ("om", "z", {}),
        ("iow", "1", {"variant": 1}),
        ("iow", "1", {"weighting": "maic"}),
        ("stratified", "1", {"target": "nonparticipants"}),
        ("tmle", "1", {}),
        ("tmle", "z", {"participation": "S ~ 1"}),
        *(("dr", "1", {"variant": variant}) for variant in (1, 2, 3)),
        ("dr", "z", {"participation": "S ~ 1"}),
    ],
)
def test_the_standardized_rate_is_free_of_the_schedule(method, terms, options):
    call = {"participation": "S ~ z", "treatment": "A"} | options
    call["outcome"] = f"n ~ {terms} + offset(log(years))"
    uneven = getattr(scheduled(lambda z: np.where(z, 0.5, 3)).transport, method)
    fit = uneven(**call, measure="standardized_rate")
    means = fit.tidy()[:2]
    assert (abs(means.estimate - [2.2, 1]) < 3 * means.std_error).all()
    with warned("measure='standardized_rate'"):
        uneven(**call)
    even = getattr(scheduled(lambda z: 2).transport, method)(**call)
    assert "definition_matters" not in [note.code for note in (*fit.notes, *even.notes)]


@pytest.mark.parametrize("method", ["om", "iow", "dr", "tmle", "stratified"])
@pytest.mark.parametrize("terms", ["X1", "A + X1"])
@pytest.mark.parametrize("by", [None, "positive"])
def test_an_arm_that_lacks_the_lowest_and_highest_levels(method, terms, by):
    frame = FRAME.assign(positive=FRAME.X2 > 0)
    lacking = (frame.A == 1) & (frame.positive | (by is None))
    frame["grade"] = frame.grade.mask(lacking, frame.grade.clip("fair", "good"))
    call = {"participation": "S ~ X1 + positive", "treatment": "A", "family": "ordinal", "by": by}
    terms = f"{terms} + positive" if by is None or terms == "X1" else "A * positive + X1"
    with warned("Nobody in arm 1.* has level 'poor', 'best' of 'grade'"):
        fit = getattr(frame.transport, method)(**call, outcome=f"grade ~ {terms}")
    table = fit.compare().query(
        "term == 'mean' and treatment == 1 and estimator not in ('iow1', 'ipsw1')"
    )
    table = table[table.positive] if by else table
    assert "outcome_separation" not in [note.code for note in fit.notes]
    assert table.estimator.nunique() >= 6
    np.testing.assert_allclose(table.query("threshold == 'poor'").estimate, 0, atol=1e-8)
    np.testing.assert_allclose(table.query("threshold == 'good'").estimate, 1, atol=1e-8)


def test_a_rate_follows_the_unit_of_time():
    months = dr(FRAME, **RATE | {"outcome": "visits ~ X1 + X2 + offset(log(years * 12))"})
    np.testing.assert_allclose(12 * numbers(months), numbers(dr(FRAME, **RATE)), rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"scale": "odds_ratio", "by": "region", "variance": "small_sample"}]
)
def test_each_threshold_is_the_binary_call(options):
    table = dr(FRAME, **ORDINAL, **options).compare()
    assert list(table.threshold.unique()) == ["poor", "fair", "good"]
    for k, level in enumerate(["poor", "fair", "good"]):
        binary = dr(FRAME.assign(Y=FRAME.grade.cat.codes <= k), "X1 + X2", **options).compare()
        at_threshold = (
            table[table.threshold == level].drop(columns="threshold").reset_index(drop=True)
        )
        # An estimator that fails at one threshold is left out at all.
        pd.testing.assert_frame_equal(
            at_threshold,
            binary[binary.estimator.isin(at_threshold.estimator)].reset_index(drop=True),
        )
        assert at_threshold.estimator.nunique() >= 6


def test_superiority_is_a_function_of_the_thresholds_and_their_covariance():
    thresholds = dr(FRAME, **ORDINAL)
    means = thresholds.tidy().query("term == 'mean'").estimate.to_numpy()

    def chance(means):
        control, treated = np.diff(means.reshape(-1, 2).T, prepend=0, append=1)
        joint = np.outer(treated, control)
        return np.tril(joint, -1).sum() + np.trace(joint) / 2

    gradient = np.array([chance(means + h) - chance(means - h) for h in 1e-6 * np.eye(6)]) / 2e-6
    fit = dr(FRAME, **ORDINAL, scale="superiority")
    (row,) = fit.tidy().itertuples()
    assert row.estimate == pytest.approx(chance(means))
    assert row.std_error == pytest.approx(np.sqrt(gradient @ thresholds.vcov() @ gradient))
    reach = 1.959964 * row.std_error / (row.estimate * (1 - row.estimate))
    assert 1 / row.conf_low - 1 == pytest.approx((1 / row.estimate - 1) * np.exp(reach))
    pd.testing.assert_frame_equal(fit.vcov(), thresholds.vcov())


def test_unadjusted_superiority_is_mann_and_whitney_s():
    from scipy.stats import mannwhitneyu

    control, treated = (FRAME.grade[a == FRAME.A].cat.codes for a in (0, 1))
    expected = mannwhitneyu(treated, control).statistic / len(control) / len(treated)
    reported = dr(FRAME, **ORDINAL, scale="superiority").compare().estimate[0]
    assert reported == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [RATE, STANDARDIZED, {**ORDINAL, "scale": "superiority", "by": "region"}]
)
def test_the_bootstrap_agrees_and_pickles(options):
    fit = dr(FRAME, **options, variance=Bootstrap(300, seed=1))
    assert effect(fit).std_error == pytest.approx(effect(dr(FRAME, **options)).std_error, rel=0.15)
    assert_same(pickle.loads(pickle.dumps(fit)), fit)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.assign(years=FRAME.years.round()), RATE, "'years' is 0 in"),
        (FRAME.assign(years=-FRAME.years), RATE, "'years' is negative"),
        (FRAME, {**RATE, "measure": "rmst"}, "needs a time to event"),
        (FRAME, {"measure": "standardized_rate"}, "applies only to .* a rate"),
        (FRAME, {**RATE, "family": "gaussian"}, "Poisson model"),
        (FRAME, {**RATE, "scale": "odds_ratio"}, "needs a probability"),
        (FRAME.astype({"grade": object}), ORDINAL, "without an order"),
        (FRAME.assign(grade=FRAME.Y), ORDINAL, "has fractions"),
        (FRAME.assign(grade=FRAME.site), ORDINAL, "from 2 to 20"),
        (FRAME, {"scale": "superiority"}, "family='ordinal'"),
    ],
)
def test_errors(frame, options, message):
    with refused(message):
        dr(frame, **options)
