"""Several trials: each block against its own call, and the pooled one against its equations."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from common import COHORT, FOLLOWED, assert_same, dr, effect, refused, warned
from stacked import Stack, assert_derivatives, columns, design

from pdtransport import Bootstrap, Impute, Moments, Subsample, Survey, pool

LABELS = ["a", "b", "c"]


def split(frame):
    """Trial c has few controls."""
    study = np.array(LABELS, dtype=object)[frame.index % 3]
    study[(study == "c") & (frame.A == 0) & (frame.index % 2 == 0)] = "a"
    return frame.assign(study=np.where(frame.S == 1, study, None))


THREE = split(COHORT)


def alone(frame, label):
    return frame[(frame.S == 0) | (frame.study == label)]


def several(frame=THREE, **options):
    return dr(frame, "X1 + X2", trials="study", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outcome": "event ~ ns(X1, df = 3)", "scale": "ratio", "variance": "small_sample"},
        {"cluster": "site", "weights": "wt", "by": "region"},
        {"variance": Bootstrap(30, seed=1), "truncate": 0.95},
        {"variance": "influence", "weighting": "calibration", "eligible": "X3 > -1"},
        {"outcome": "Y_lost ~ X1", "observed": "~ X1", "weighting": "maic"},
        {"participation": "S ~ X1 + L2", "subsample": Subsample("D ~ X1")},
        {"outcome": "Y ~ gaps", "missing": Impute(2, seed=1)},
        {"outcome": "Y ~ gaps", "missing": "drop", "survey": Survey("wt", psu="psu")},
        {"outcome": "I((Y > 0) + (Y > 2)) ~ X1", "family": "ordinal", "scale": "superiority"},
    ],
)
def test_each_block_is_that_trial_s_own_call(options):
    frame = THREE.assign(
        gaps=THREE.X1.mask(THREE.index % 10 == 0), psu=THREE.site.mask(THREE.S == 1)
    )
    fit = pickle.loads(pickle.dumps(several(frame, **options)))
    assert fit.tidy().study.unique().tolist() == [*LABELS, "pooled"]
    for label in LABELS:
        own = dr(alone(frame, label), "X1 + X2", **options)
        for name in ("tidy", "compare", "balance", "ess"):
            block = getattr(fit, name)().query("study == @label").drop(columns="study")
            pd.testing.assert_frame_equal(
                block.reset_index(drop=True), getattr(own, name)(), check_dtype=False
            )
    assert np.linalg.eigvalsh(fit.vcov()).min() > -1e-12
    assert (fit.heterogeneity().df == 2).all() and "All trials pooled" in str(fit.summary())


def unlike_trials(n=4000, baseline=0.0, seed=1):
    """Two trials on either side of the target, allocated 1:1 and 3:1. The effect there is 1.09."""
    rng = np.random.default_rng(seed)
    study = np.repeat(["a", "b", None], n)
    x = rng.normal(np.repeat([-0.5, 1.1, 0.3], n))
    a = (rng.random(3 * n) < np.where(study == "b", 0.75, 0.5)) * 1
    y = x + a * x**2 + baseline * (study == "b") + rng.normal(size=3 * n) / 2
    return pd.DataFrame({"x": x, "A": a, "Y": y, "study": study, "S": np.repeat([1, 1, 0], n)})


UNLIKE = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ 1", "trials": "study"}


@pytest.mark.parametrize("baseline", [0, 3])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("iow", {}),
        ("iow", {"weighting": "calibration"}),
        ("iow", {"weighting": "maic"}),
        ("stratified", {"strata": 10, "variance": "small_sample", "target": "nonparticipants"}),
        ("dr", {"variant": 3}),
        ("om", {"outcome": "Y ~ x + I(x^2)"}),
        ("dr", {"outcome": "Y ~ x + I(x^2)", "participation": "S ~ 1"}),
    ],
)
def test_the_pooled_effect_is_right_when_each_trial_s_is(method, options, baseline):
    fit = getattr(unlike_trials(baseline=baseline).transport, method)(**UNLIKE | options)
    assert abs(effect(fit).estimate - 1.09) < 3 * effect(fit).std_error < 0.4
    assert "pooled_beyond_trials" not in [note.code for note in fit.notes]


def test_a_learner_is_fitted_to_each_trial():
    from sklearn.linear_model import LogisticRegression

    frame = unlike_trials()
    learners = {"participation": LogisticRegression(solver="liblinear")}
    fit = frame.transport.dr(**UNLIKE, learners=learners, seed=1)
    assert effect(fit).estimate == pytest.approx(
        effect(frame.transport.dr(**UNLIKE)).estimate, 0.02
    )
    assert fit.models["participation"][0].predict_proba(frame[["x"]]).shape == (len(frame), 2)
    assert_same(pickle.loads(pickle.dumps(fit)).compare(), fit.compare())


def test_the_pooled_block_against_its_equations():
    x = design(THREE, "X1", "X2")
    s, a, y = columns(THREE, "S", "A", "Y")
    member = np.array([THREE.study == label for label in LABELS]) * 1.0

    def odds(p):
        return np.exp(p["source"].reshape(3, 3) @ x.T)

    def source(p):
        residuals = member - odds(p) / (1 + odds(p).sum(axis=0))
        return (residuals[:, None] * x.T).reshape(9, -1)

    def over_e(p):
        e = p["e"] @ member + (1 - s) / 2
        return s * a / e

    def residual(p):
        return y - x @ p["g"]

    stack = Stack()
    stack.add("source", 9, source)
    stack.add("e", 3, lambda p: member * (a - p["e"][:, None]))
    stack.add("g", 3, lambda p: x.T * over_e(p) * residual(p))
    stack.add("r", 1, lambda p: over_e(p) / odds(p).sum(axis=0) * (residual(p) - p["r"]))
    stack.add("mean", 1, lambda p: (1 - s) * (x @ p["g"] + p["r"] - p["mean"]))
    (mean,), (influence,) = stack.influence("mean")
    fit = several(treatment="A").trials["pooled"]
    assert fit.tidy().estimate[1] == pytest.approx(mean)
    np.testing.assert_allclose(fit.influence().iloc[:, 1], influence, atol=1e-7)


@pytest.mark.parametrize("variance", ["sandwich", "small_sample"])
def test_pooled_calibration_is_the_trials_own_in_proportion_to_their_precision(variance):
    fit = several(weighting="calibration", treatment="A", outcome="Y ~ 1", variance=variance)
    sizes = fit.ess().query("study != 'pooled' and group != 'trial'").ess.to_numpy()
    precisions = 1 / (1 / sizes.reshape(3, 2)).sum(axis=1)
    mix = np.kron(precisions / precisions.sum(), np.eye(2))
    means = fit.tidy().query("term == 'mean'").estimate.to_numpy()
    np.testing.assert_allclose(means[6:], mix @ means[:6])
    vcov = fit.vcov().to_numpy()
    tolerance = 1e-6 if variance == "sandwich" else 0.1
    np.testing.assert_allclose(np.diag(vcov)[6:], np.diag(mix @ vcov[:6, :6] @ mix.T), tolerance)


@pytest.mark.parametrize("weighting", ["logistic", "calibration", "maic"])
def test_a_level_of_one_trial_alone_gets_no_weight(weighting):
    abroad = (THREE.study == "b") & (THREE.index % 5 == 0)
    frame = THREE.assign(home=np.where(abroad, "abroad", "home"))
    with warned("level 'abroad' of 'home'"):
        fit = several(frame, participation="S ~ X1 + home", treatment="A", weighting=weighting)
    assert fit.weights[abroad].max() < 1e-6


@pytest.mark.parametrize("weighting", ["logistic", "maic"])
def test_the_pooled_bootstrap_agrees(weighting):
    frame, call = unlike_trials(600, baseline=1), UNLIKE | {"weighting": weighting}
    resampled = frame.transport.iow(**call, variance=Bootstrap(300, seed=1))
    expected = effect(frame.transport.iow(**call)).std_error
    assert effect(resampled).std_error == pytest.approx(expected, rel=0.15)


def test_the_participation_model_is_of_the_source():
    fit = several()
    model = pickle.loads(pickle.dumps(fit.models["participation"]))
    codes = THREE.study.map({"a": 1, "b": 2, "c": 3}).fillna(0).astype(int)
    expected = sm.MNLogit(codes, design(THREE, "X1", "X2")).fit(disp=False)
    for name in ("params", "bse", "pvalues"):
        by_trial = getattr(expected, name).to_numpy().T.ravel()
        np.testing.assert_allclose(getattr(model, name), by_trial, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(model.conf_int().mean(axis=1), model.params)
    assert model.params.index[4] == "b: X1" and "X2" in str(model.summary())
    for predicted in (model.predict(THREE), model.predict(), model.fittedvalues):
        np.testing.assert_allclose(predicted, fit.augment().participation_prob)


def test_a_pooled_effect_beyond_the_trials_own_is_a_warning():
    """Each odds ratio is 4, and that of a mixture of two baselines is not."""
    frame = unlike_trials()
    latent = np.random.default_rng(2).logistic(size=len(frame)) + np.log(4) * (frame.A - 0.5)
    frame["Y"] = latent + np.where(frame.study == "a", 2, -2) > 0
    with warned("outside the trials' own"):
        frame.transport.iow(**UNLIKE, scale="odds_ratio")


def test_the_joint_sandwich_is_the_derivative():
    rows = [0, *THREE.dropna(subset="study").drop_duplicates("study").index]
    assert_derivatives(lambda frame: several(frame, weights="wt"), THREE, rows)
    fit = several()
    np.testing.assert_allclose(fit.vcov(), fit.influence().T @ fit.influence(), atol=1e-12)


def test_the_test_of_equal_effects_leaves_out_the_pooled_block():
    from scipy.stats import chi2

    fit = several()
    contrast = np.kron([[1, -1, 0, 0], [0, 1, -1, 0]], [-1, 1])
    gaps = contrast @ fit.tidy().query("term == 'mean'").estimate.to_numpy()
    statistic = gaps @ np.linalg.solve(contrast @ fit.vcov().to_numpy() @ contrast.T, gaps)
    assert fit.heterogeneity().p_value.item() == pytest.approx(chi2.sf(statistic, 2))
    both = several(by="region")
    assert len(both.heterogeneity()) == 3 and len(both.heterogeneity("region")) == 4


def test_trials_share_a_table_s_error():
    def fit(mean=0.1, n=None):
        table = Moments({"X1": mean}, {"X1": 1}, n)
        call = {"participation": "~ X1", "treatment": "A", "outcome": "Y", "trials": "study"}
        return THREE.query("S == 1").transport.iow(population=table, **call)

    slopes = (fit(0.1001).tidy().estimate - fit(0.0999).tidy().estimate)[
        fit().tidy().term == "mean"
    ] / 2e-4
    added, expected = (fit(n=50).vcov() - fit().vcov()).to_numpy(), np.outer(slopes, slopes)
    np.testing.assert_allclose(added[:6, :6], expected[:6, :6] * 49 / 2500, rtol=1e-5)
    # The pooled block holds the trials' shares fixed, and they move a little with the table.
    np.testing.assert_allclose(added, expected * 49 / 2500, rtol=0.01)


@pytest.mark.parametrize("weighting", ["logistic", "calibration", "maic"])
def test_allocation_and_baseline_do_not_confound_the_pooled_effect(weighting):
    shifted = THREE.assign(Y=THREE.Y + 100 * (THREE.study == "c"))
    call = {"participation": "S ~ 1", "treatment": "A", "outcome": "Y", "trials": "study"}
    effects = [
        f.transport.iow(**call, weighting=weighting).tidy().estimate.iloc[-1]
        for f in (THREE, shifted)
    ]
    assert effects[0] == pytest.approx(effects[1])


def test_times_to_event():
    frame = split(FOLLOWED)
    call = {
        "participation": "S ~ X1",
        "treatment": "A",
        "outcome": "Surv(time, status > 0)",
        "times": 12,
    }
    fit = frame.transport.iow(**call, trials="study", censoring="~ study")
    assert_same(
        fit.curves().query("study == 'b'"), alone(frame, "b").transport.iow(**call).curves()
    )
    assert "c: Arm 1" in str(fit.summary()) and fit.plot("curves").lines
    ratios = frame.transport.iow(**call, trials="study", scale="hazard_ratio")
    assert len(ratios.tidy()) == 4 and ratios.heterogeneity().df.item() == 2
    with warned("different ratios"):
        frame.transport.om(**call | {"outcome": "Surv(time, status > 0) ~ X1"}, trials="study")


def test_results_imputed_elsewhere_pool_by_trial():
    frames = [THREE.assign(X2=THREE.X2 + 0.1 * k * (THREE.index % 7 == 0)) for k in range(3)]
    own = pool(dr(alone(frame, "b"), "X1 + X2") for frame in frames)
    assert_same(pool(map(several, frames)).tidy().query("study == 'b'"), own)


def test_the_forest_has_each_trial_s_own_and_transported_effect():
    fit = several()
    drawn = {line.get_label(): line.get_xdata() for line in fit.plot().lines}
    table = fit.compare().query("term != 'mean'")
    np.testing.assert_allclose(
        drawn["Unadjusted"], table.query("estimator == 'trial'").estimate[:3]
    )
    np.testing.assert_allclose(
        drawn["Doubly robust, normalized weights"], table.query("estimator == 'dr2'").estimate
    )


def test_a_warning_names_its_trial():
    with warned("Trial 'b': .*overlap"):
        several(THREE[(THREE.study != "b") | (THREE.X1 > 0)])


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (THREE.assign(A=THREE.A * np.where(THREE.study == "b", 2, 1)), {}, "same arms.*indirect"),
        (THREE.assign(study="a"), {}, "1 trial"),
        (THREE.assign(study=THREE.study.replace("a", "pooled")), {}, "Rename"),
        (THREE.assign(study=THREE.study.mask(THREE.X1 > 2)), {}, "missing: 'study'"),
        (THREE, {"target": "all"}, "its own target"),
        (THREE, {"trim": 0.1}, "eligible="),
        (THREE, {"outcome": "Y ~ study"}, "target is in no trial"),
        (
            THREE[(THREE.study != "b") | (THREE.region != "east")],
            {"outcome": "Y ~ region"},
            "In trial 'b'",
        ),
    ],
)
def test_clear_errors(frame, options, words):
    with refused(words):
        several(frame, **options)
