"""``drivers()``: the result without each covariate, and the error of its change."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import COHORT, dr, effect, refused, warned
from every_outcome import OUTCOMES, fitted, numerical_errors, world

from pdtransport import Bootstrap, Impute, Moments, Subsample

pytestmark = pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")
FRAME = world(600)
FRAME = FRAME.assign(three=FRAME.index % 3, lost=FRAME.y.mask(FRAME.index % 7 == 0))
TRIAL = FRAME.query("S == 1")


def without_x(options):
    return {k: v.replace("x + ", "") if isinstance(v, str) else v for k, v in options.items()}


def effects(fit):
    table = fit.tidy()
    return table[table.term == table.term.iloc[-1]]


@pytest.mark.parametrize(
    ("outcome", "method", "options"),
    [
        *((outcome, "dr", {}) for outcome in OUTCOMES),
        ("mean", "iow", {"treatment": "three ~ x + z", "by": "g"}),
        ("survival", "dr", {"by": "g", "censoring": "~ x + z"}),
        ("hazard_ratio", "iow", {"trials": "g"}),
        ("mean", "dr", {"trials": "g", "weighting": "calibration"}),
        ("mean", "dr", {"outcome": "lost ~ A + x + z", "observed": "~ x + z"}),
        ("risk", "tmle", {"target": "all", "variance": Bootstrap(20, seed=1)}),
        ("mean", "stratified", {"variance": "small_sample", "cluster": "site"}),
        ("mean", "om", {"treatment": None}),
    ],
)
def test_a_row_is_the_call_written_without_the_covariate(outcome, method, options):
    options = {"participation": "S ~ x + z"} | OUTCOMES[outcome] | options
    fit = fitted(FRAME, outcome, method, **options)
    reduced = fitted(FRAME, outcome, method, **without_x(options))
    table = fit.drivers()
    rows, reported = table.query("covariate == 'x'"), effects(fit)
    assert list(table.covariate[:3]) == ["x", "z", "all"]
    np.testing.assert_allclose(rows.estimate, effects(reduced).estimate, rtol=1e-6)
    np.testing.assert_allclose(rows.estimate - rows.change, reported.estimate, rtol=1e-6)
    np.testing.assert_allclose(rows.ess.unique(), reduced.ess().query("group == 'trial'").ess)
    own = fit.compare().query("estimator == 'trial' and term == @reported.term.iloc[0]")
    np.testing.assert_allclose(table.query("covariate == 'all'").estimate, own.estimate)
    assert ((table.conf_low < table.change) & (table.change < table.conf_high)).all()
    assert len(fit.plot("drivers").get_yticklabels()) >= len(table) + len(rows)


@pytest.mark.parametrize("method", ["att", "ate", "ato"])
def test_one_study(method):
    def call(terms):
        return getattr(TRIAL.transport, method)(treatment=f"A ~ {terms}", outcome="y ~ z")

    table = call("x + z").drivers().set_index("covariate")
    assert table.estimate["x"] == pytest.approx(effect(call("z")).estimate)
    assert table.estimate["all"] == pytest.approx(TRIAL.groupby("A").y.mean().diff()[1])


@pytest.mark.parametrize(
    ("outcome", "method", "options"),
    [
        ("risk", "dr", {"by": "g"}),
        ("mean", "iow", {"variance": "influence"}),
        ("rmst", "dr", {}),
        ("hazard_ratio", "iow", {"weighting": "maic"}),
        ("superiority", "om", {}),
    ],
)
def test_the_change_s_error_is_the_numerical_derivative(outcome, method, options):
    def table(frame):
        return fitted(frame, outcome, method, weights="wt", cluster="site", **options).drivers()

    expected = numerical_errors(lambda frame: table(frame).change, FRAME)
    np.testing.assert_allclose(table(FRAME).std_error, expected, rtol=2e-3)


def test_a_table_s_error_is_shared_by_both_fits():
    """The variance that the table's n adds is that of the change as a function of its means."""
    trial = world(4000).query("S == 1").assign(z=lambda d: d.z + d.x)

    def table(x=0.0, z=0.0, n=None):
        moments = Moments({"x": x - 0.2, "z": z - 0.1}, n=n)
        return trial.transport.iow(population=moments, treatment="A", outcome="y").drivers()

    slopes = np.array([(table(**{name: 1e-5}).change - table().change) / 1e-5 for name in "xz"])
    added = np.diag(slopes.T @ trial[["x", "z"]].cov().to_numpy() @ slopes) / 50
    np.testing.assert_allclose(table(n=50).std_error ** 2 - table().std_error ** 2, added, rtol=0.1)
    alone = trial.transport.iow(population=Moments({"z": -0.1}, n=50), treatment="A", outcome="y")
    assert table().estimate[0] == pytest.approx(effect(alone).estimate)
    assert alone.drivers().std_error[0] == pytest.approx(alone.drivers().std_error[1])


@pytest.mark.parametrize(("outcome", "method"), [("risk", "om"), ("survival", "dr")])
def test_an_outcome_model_for_a_table(outcome, method):
    def call(names, z=0.1, n=None):
        means = {name: {"x": 0.2, "z": z}[name] for name in names}
        left = OUTCOMES[outcome]["outcome"].split("~")[0]
        options = {"participation": None, "outcome": f"{left} ~ {' + '.join(names)}"}
        table = Moments(means, dict.fromkeys(names, 0.9), n=n)
        return fitted(TRIAL, outcome, method, population=table, **options)

    exact, sampled = call("xz").drivers(), call("xz", n=20).drivers()
    rows = exact.covariate == "x"
    np.testing.assert_allclose(exact.estimate[rows], effects(call("z")).estimate, atol=1e-3)
    assert (sampled.std_error > exact.std_error).all()


def test_a_covariate_that_does_nothing_is_seldom_rejected():
    tables = pd.concat(fitted(world(1500, seed), "mean").drivers() for seed in range(20))
    rejected = (tables.conf_low * tables.conf_high > 0).groupby(tables.covariate).mean()
    assert rejected["z"] <= 0.05 < 0.5 < rejected["x"]


def test_imputations_follow_rubin_s_rules():
    frame = FRAME.assign(x=FRAME.x.mask(FRAME.index % 5 == 0))
    fit = fitted(frame, "mean", missing=Impute(m=3, seed=1))
    table = fit.drivers().set_index("covariate")
    each = pd.concat(one.drivers() for one in fit.imputations)
    by_covariate = each.assign(within=each.std_error**2).groupby("covariate", sort=False)
    np.testing.assert_allclose(table.change, by_covariate.change.mean())
    total = by_covariate.within.mean() + 4 / 3 * by_covariate.change.var()
    np.testing.assert_allclose(table.std_error**2, total)


def test_learners_are_trained_again_on_the_same_folds():
    from sklearn.linear_model import LinearRegression, LogisticRegression

    learners = {"outcome": LinearRegression(), "participation": LogisticRegression()}

    def call(terms):
        formulas = {"participation": f"S ~ {terms}", "outcome": f"y ~ {terms}"}
        return fitted(FRAME, "mean", **formulas, learners=learners, folds=2, seed=1)

    assert call("x + z").drivers().estimate[0] == pytest.approx(effect(call("z")).estimate)
    assert call("x").drivers().estimate.diff()[1] == pytest.approx(0, abs=1e-9)


def test_a_sub_sample():
    def call(terms):
        return dr(COHORT, terms, subsample=Subsample("D", prob="c"))

    row = call("X1 + L2").drivers().iloc[1]
    assert row.estimate == pytest.approx(effect(call("X1")).estimate)


def test_weights_alone_have_only_sizes():
    def call(terms):
        return FRAME.transport.weights(participation=f"S ~ {terms}", treatment="A")

    table = pickle.loads(pickle.dumps(call("x + z"))).drivers()
    assert list(table) == ["covariate", "ess"]
    expected = [call("z").ess().ess[0], call("x").ess().ess[0], len(TRIAL)]
    np.testing.assert_allclose(table.ess, expected)
    bars = call("x + z").plot("drivers").patches
    np.testing.assert_allclose([bar.get_width() for bar in bars[1:]], expected)


def test_a_refit_that_fails_leaves_the_other_rows():
    moments = Moments({"x": 0.1, "x:z": 0.05})
    fit = TRIAL.transport.iow(
        population=moments, participation="~ x + x:z", treatment="A", outcome="y"
    )
    with warned("no result without 'x'"):
        table = fit.drivers()
    assert list(table.change.isna()) == [True, False, False]


def test_a_summary_makes_the_table_only_when_it_is_asked_for():
    fit = fitted(FRAME, "risk").labelled({"x": "Age"})
    summary = fit.summary()
    with refused("asked for first"):
        pickle.loads(pickle.dumps(summary)).table("drivers")
    table = summary.table("drivers").to_frame()
    assert list(table.iloc[1, :2]) == ["Without Age", f"{fit.drivers().estimate[0]:.2f}"]
    assert pickle.loads(pickle.dumps(summary)).table("drivers").to_frame().equals(table)
