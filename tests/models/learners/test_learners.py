import pickle

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, formulas, noted, refused, warned
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import (
    HistGradientBoostingRegressor,
    RandomForestRegressor,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
)
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from pdtransport import Subsample
from pdtransport.request.snapshot import snapshot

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


def test_a_seed_may_be_larger_than_scikit_learn_takes():
    forest = {"outcome": RandomForestRegressor(2)}
    assert_same(*(dr(COHORT, learners=forest, seed=s, folds=2) for s in (2**40 + 1, 1)), rtol=0)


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


class Witness(RegressorMixin, BaseEstimator):
    """Least squares that keeps what it was given."""

    def fit(self, X, y, sample_weight=None):
        self.given_, self.weights_ = X, sample_weight
        self.model_ = LinearRegression().fit(X, y, sample_weight)
        return self

    def predict(self, X):
        return self.model_.predict(X)


class PlainNamesOnly(Witness):
    def fit(self, X, y, sample_weight=None):
        if any("[" in name for name in getattr(X, "columns", ())):
            raise RuntimeError("odd characters in names")
        return super().fit(X, y, sample_weight)


class ArraysOnly(Witness):
    def predict(self, X):
        return super().predict(X[:, :])


def learned(role, learner, terms="X1 + X2", frame=None, **options):
    frame = COHORT.assign(wt=np.exp(COHORT.X1)) if frame is None else frame
    return dr(frame, terms, learners={role: learner}, **{"seed": 1, "folds": 2} | options)


def piped(model):
    return Pipeline([("same", FunctionTransformer()), ("model", model)])


def search(model, grid=None):
    return GridSearchCV(model, grid or {}, cv=2)


LOGIT = LogisticRegression(tol=1e-10)


@pytest.mark.parametrize(
    "learner",
    [
        piped(piped(LOGIT)),
        VotingClassifier([("a", piped(LOGIT)), ("b", search(LOGIT)), ("c", "drop")], voting="soft"),
        search(piped(LOGIT), {"model__C": [1.0]}),
        piped(search(piped(LOGIT), {"model": [piped(LOGIT)]})),
    ],
)
def test_wrapping_a_learner_changes_nothing_with_weights(learner):
    fit = learned("participation", learner, weights="wt")
    assert_same(fit, learned("participation", LOGIT, weights="wt"))
    fold, x = fit.models["participation"][0], COHORT[["X1", "X2"]]
    assert isinstance(fold, type(learner))
    assert (pickle.loads(pickle.dumps(fold)).predict_proba(x) == fold.predict_proba(x)).all()


def test_weights_reach_every_part_of_a_stack():
    stack = StackingRegressor([("a", piped(Witness()))], piped(Witness()), cv=2)
    fold = learned("outcome", stack, weights="wt").models["outcome[1]"][0]
    base, final = fold.estimators_[0][-1], fold.final_estimator_[-1]
    weights = np.exp(base.given_.X1)
    np.testing.assert_allclose([base.weights_, final.weights_], [weights / weights.mean()] * 2)


class NeedsWeights(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        assert np.ptp(sample_weight) > 0
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize(
    "inner",
    [
        search(piped(NeedsWeights())),
        StackingClassifier([("a", piped(NeedsWeights()))], cv=2),
        VotingClassifier([("a", piped(NeedsWeights()))], voting="soft"),
    ],
)
def test_weights_reach_what_is_calibrated(inner):
    fit = learned("participation", CalibratedClassifierCV(inner, cv=2), weights="wt")
    plain = effect(learned("participation", LOGIT, weights="wt"))
    assert abs(effect(fit).estimate - plain.estimate) < 0.5 * plain.std_error


def test_a_part_without_weights_is_named():
    inner = piped(KNeighborsClassifier())
    for learner in (CalibratedClassifierCV(inner), search(piped(LOGIT), {"model": [inner]})):
        with refused("KNeighborsClassifier", "takes no sample_weight"):
            learned("participation", learner, weights="wt")


def test_columns_have_names():
    only = make_pipeline(ColumnTransformer([("x", "passthrough", ["X2"])]), LinearRegression())
    expected = learned("outcome", LinearRegression(), outcome="Y ~ X2")
    assert_same(learned("outcome", only), expected)
    with refused("its columns are 'X1', 'X3'"):
        learned("outcome", only, "X1 + X3")


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(FunctionTransformer(lambda x: x[:, ::-1]), LinearRegression()),
        PlainNamesOnly(),
        ArraysOnly(),
    ],
)
def test_a_learner_that_cannot_use_a_frame_gets_an_array(learner):
    assert_same(*(learned("outcome", x, "X1 + region") for x in (learner, LinearRegression())))


def test_the_seed_reaches_splitters_and_candidates():
    grid = {"model": [RandomForestRegressor(2), RandomForestRegressor(2, random_state=7)]}
    learner = GridSearchCV(piped(Witness()), grid, cv=KFold(2, shuffle=True))
    first, again = (learned("outcome", learner, seed=5) for _ in range(2))
    assert_same(first, again, rtol=0)
    fold = first.models["outcome[1]"][0]
    assert [x.random_state for x in (fold.cv, *fold.param_grid["model"])] == [5, 5, 7]
    assert learner.cv.random_state is None and grid["model"][0].random_state is None


def test_a_snapshot_does_not_follow_later_edits():
    given = {"outcome": piped(LinearRegression()), "treatment": "forest"}
    kept = snapshot(given)
    given["outcome"].set_params(model__fit_intercept=False)
    given.clear()
    assert kept["outcome"][-1].fit_intercept and kept["treatment"] == "forest"
    with refused("cannot be copied", "KFold"):
        snapshot({"outcome": GridSearchCV(Witness(), {}, cv=KFold().split(COHORT))})


@pytest.mark.parametrize("learner", [LOGIT, DecisionTreeClassifier(min_samples_leaf=200)])
@pytest.mark.parametrize("scale", [1e-5, 1e5, 1e14])
def test_the_target_s_scale_multiplies_the_odds_and_nothing_else(learner, scale):
    frame = COHORT.assign(wt=np.where(COHORT.S, 1, scale))
    plain = learned("participation", learner)
    fit = learned("participation", learner, frame=frame, weights="wt")
    assert_same(fit, plain)
    assert not noted(fit, "probability of 0 or 1")
    folds = (pickle.loads(pickle.dumps(f.models["participation"][0])) for f in (fit, plain))
    p, q = (fold.predict_proba(COHORT[["X1", "X2"]]) for fold in folds)
    np.testing.assert_allclose(scale * p[:, 1] / p[:, 0], q[:, 1] / q[:, 0])


def test_weights_reach_a_pipeline_that_is_fitted_in_another_process():
    from joblib import parallel_config

    vote = VotingClassifier([("a", piped(LOGIT)), ("b", LOGIT)], voting="soft", n_jobs=2)
    with parallel_config("multiprocessing"):
        fit = learned("participation", vote, weights="wt")
    assert_same(fit, learned("participation", LOGIT, weights="wt"))


def test_a_frozen_search_keeps_its_fit_under_weights():
    frozen = pytest.importorskip("sklearn.frozen").FrozenEstimator
    x, y = COHORT[["X1", "X2"]], COHORT.S
    fit = learned("participation", frozen(search(LOGIT).fit(x, y)), weights="wt")
    expected = LogisticRegression(tol=1e-10).fit(x, y).predict_proba(x)
    np.testing.assert_allclose(fit.models["participation"][0].predict_proba(x), expected)
