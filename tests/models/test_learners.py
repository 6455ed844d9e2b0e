import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, formulas, refused, warned
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from pdtransport import Subsample

LINEAR = {"participation": LogisticRegression(tol=1e-10), "outcome": LinearRegression()}


def folds_of(fit):
    study = fit._analysis.study
    return study.origin.spread(fit._analysis.models.run.kept["folds"], study.rows.everyone, -1)


def test_cross_fitting_by_hand():
    frame = COHORT.assign(X1=50 + 10 * COHORT.X1)
    fit = dr(
        frame,
        "X1 + X2",
        treatment="A",
        treatment_prob=0.5,
        learners=LINEAR,
        seed=1,
        variant=1,
        weights="wt",
    )
    folds, x, t = folds_of(fit), frame[["X1", "X2"]].to_numpy(), frame.wt * (1 - frame.S)
    p, g = np.zeros((2, len(frame)))
    for k in range(5):
        train, arm = folds != k, (folds != k) & (frame.A == 1)
        p[~train] = (
            LINEAR["participation"]
            .fit(x[train], frame.S[train], frame.wt[train] / frame.wt[train].mean())
            .predict_proba(x[~train])[:, 1]
        )
        g[~train] = LinearRegression().fit(x[arm], frame.Y[arm]).predict(x[~train])
    terms = t * g + ((frame.A == 1) * (1 - p) / p / 0.5 * (frame.Y - g)).fillna(0)
    estimate = terms.sum() / t.sum()
    row = fit.tidy().iloc[1]
    assert (row.estimate, row.std_error) == pytest.approx(
        (estimate, np.linalg.norm(terms - t * estimate) / t.sum()), rel=1e-4
    )
    assert list(fit.compare().estimator.unique()) == ["trial", "dr1", "dr2"]


def test_folds_are_stratified_and_keep_clusters_whole():
    folds = folds_of(dr(COHORT, learners=LINEAR, seed=1))
    counts = pd.crosstab(COHORT.A.fillna(-1), folds)
    assert (counts.max(axis=1) - counts.min(axis=1) <= 1).all()
    folds = folds_of(dr(COHORT, learners=LINEAR, seed=1, cluster="site"))
    assert (pd.Series(folds).groupby(COHORT.site).nunique() == 1).all()


def test_the_seed_settles_folds_and_learners_and_the_learner_is_untouched():
    forest = RandomForestRegressor(3)
    first, again, other = (
        dr(COHORT, learners={"outcome": forest}, seed=s, folds=2) for s in (1, 1, 2)
    )
    assert_same(first, again, rtol=0)
    assert effect(first).estimate != effect(other).estimate
    assert forest.random_state is None and not hasattr(forest, "estimators_")


def test_every_model_can_be_learned_with_three_arms():
    classifier = make_pipeline(StandardScaler(), LogisticRegression())
    roles = ("participation", "treatment", "observed", "subsample")
    frame = COHORT.assign(Y=COHORT.Y_arm.where(COHORT.Y_lost.notna()))
    options = formulas("X1 + L2", a="arm") | {
        "observed": "~ X1",
        "subsample": Subsample("D ~ X1"),
        "outcome": "Y ~ arm * X1 + L2",
    }
    learners = dict.fromkeys(roles, classifier) | {"outcome": LinearRegression()}
    learned = frame.transport.tmle(**options, learners=learners, seed=1).tidy()
    plain = frame.transport.tmle(**options, variance="influence").tidy()
    assert (abs(learned.estimate - plain.estimate) < 0.5 * plain.std_error).all()
    np.testing.assert_allclose(learned.std_error, plain.std_error, rtol=0.15)


def test_boosting_removes_the_bias_of_linear_models():
    rng = np.random.default_rng(1)
    x, a = rng.uniform(-2, 2, 8000), rng.integers(2, size=8000)
    s = rng.random(8000) < expit(0.7 - 1.2 * abs(x))
    frame = pd.DataFrame({"x": x, "S": s, "A": a, "Y": 2 * a * abs(x) + rng.normal(size=8000)})
    truth, learner = 2 * abs(x[~s]).mean(), HistGradientBoostingRegressor(max_iter=40, max_depth=3)
    boosted = effect(dr(frame, "x", learners={"outcome": learner}, folds=2, seed=1))
    assert abs(boosted.estimate - truth) < 0.2 * abs(effect(dr(frame, "x")).estimate - truth)


def test_probabilities_of_0_or_1_are_reported_and_not_clipped():
    with refused("infinite", "Nothing is clipped"):
        dr(COHORT, learners={"participation": DecisionTreeClassifier()}, seed=1)
    with warned("probability of 0 or 1"):
        fit = dr(
            COHORT, outcome="event ~ X1", learners={"outcome": DecisionTreeClassifier()}, seed=1
        )
    assert set(fit.augment().prediction_1) >= {0, 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variant": 3}, "not valid"),
        ({"variance": "bootstrap"}, "must be 'influence'"),
        ({"learners": {"outcomes": LinearRegression()}}, "key of learners"),
        ({"learners": {"outcome": LogisticRegression()}}, "not binary"),
        ({"learners": {"participation": LinearSVC()}}, "predict_proba"),
        ({"learners": {"participation": LinearRegression()}}, "not probabilities"),
        ({"learners": {"outcome": "forest"}}, "scikit-learn estimator"),
        (
            {"learners": {"treatment": LogisticRegression()}, "treatment": "A"},
            "needs the treatment model",
        ),
        ({"learners": {"outcome": KNeighborsRegressor()}, "weights": "site1"}, "sample_weight"),
    ],
)
def test_refusals(options, message):
    with refused(message):
        dr(COHORT.assign(site1=COHORT.site + 1), **{"learners": LINEAR, "seed": 1} | options)


def test_a_level_that_an_arm_s_learner_never_saw(cohort):
    cohort.loc[(cohort.A == 1) & (cohort.region == "east"), "region"] = "north"
    with refused("arm 1 never saw level 'east'"):
        dr(cohort, treatment="A", learners=LINEAR, seed=1)
