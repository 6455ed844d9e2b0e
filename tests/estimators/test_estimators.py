"""The estimators of a mean: double robustness, and the identities between them."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, formulas, noted, people, refused
from scipy.special import expit
from stacked import Stack, assert_matches, columns, design

import pdtransport


@pytest.fixture(scope="module")
def curved():
    """Selection and the effect both depend on x squared; the truth is 1 + E[x^2 | S = 0]."""
    rng = np.random.default_rng(1)
    x, a = rng.uniform(-2, 2, 60_000), rng.integers(2, size=60_000)
    s = rng.random(60_000) < expit(0.5 - 0.6 * x**2)
    frame = pd.DataFrame(
        {"x": x, "S": s, "A": a, "Y": x + a * (1 + x**2) + rng.normal(size=60_000)}
    )
    return frame, 1 + (x[~s] ** 2).mean()


@pytest.mark.parametrize("estimator", ["dr1", "dr2", "dr3", "tmle"])
@pytest.mark.parametrize("wrong", ["participation", "outcome", "both"])
def test_double_robustness(curved, estimator, wrong):
    frame, truth = curved
    right = formulas("x + I(x^2)")
    options = right | {k: f for k, f in formulas("x").items() if wrong in (k, "both")}
    variant = {} if estimator == "tmle" else {"variant": int(estimator[-1])}
    row = effect(getattr(frame.transport, estimator.rstrip("123"))(**options, **variant))
    assert (abs(row.estimate - truth) < 3 * row.std_error) == (wrong != "both")


def test_saturated_models_make_the_g_formula_and_weighting_identical():
    frame = COHORT.assign(high=COHORT.X1 > 0)
    cells = frame.groupby(["region", "high"]).size() / len(frame)
    g_formula = frame.groupby(["region", "high", "A"]).Y.mean().unstack().mul(cells, axis=0).sum()
    fit = dr(frame, "region * high", target="all")
    table = fit.compare().query("estimator != 'trial' and term == 'mean'")
    np.testing.assert_allclose(table.estimate, np.tile(g_formula, 6), rtol=1e-8)
    np.testing.assert_allclose(table.std_error, np.tile(table.std_error[:2], 6), rtol=1e-7)
    np.testing.assert_allclose(fit.weights.groupby(frame.A).sum(), len(frame))


def test_participation_weights_alone_give_the_g_formula_only_under_perfect_balance():
    def gap(frame):
        options = {
            "participation": "S ~ region",
            "treatment": "A",
            "outcome": "Y ~ region",
            "target": "all",
        }
        return (
            effect(frame.transport.ipsw(**options)).estimate
            - effect(frame.transport.om(**options)).estimate
        )

    balanced = pd.concat([COHORT.query("S == 0"), COHORT.groupby(["region", "A"]).head(40)])
    assert abs(gap(balanced)) < 1e-9 < 1e-4 < abs(gap(COHORT))


def test_stratified_on_a_discrete_score_is_standardization():
    options = {"participation": "S ~ region", "treatment": "A", "outcome": "Y ~ region"}
    fit = COHORT.transport.stratified(**options, strata=10)
    expected = COHORT.transport.om(**options, target="all").tidy().estimate
    np.testing.assert_allclose(fit.tidy().estimate, expected)
    assert noted(fit, "merged the 10 strata into 3")
    weighted = (fit.weights * COHORT.Y).groupby(COHORT.A).sum() / len(COHORT)
    np.testing.assert_allclose(weighted, expected[:2])


def test_a_stratum_without_an_arm_proposes_fewer():
    with refused("has nobody from arm", "fewer strata"):
        COHORT.transport.stratified(**formulas(), strata=200)


def test_a_stratum_that_lacks_an_arm_in_one_subgroup_names_that_subgroup():
    frame = COHORT.assign(g=(COHORT.index % 2 == 0) & ((COHORT.A != 1) | (COHORT.X1 > 0)))
    with refused("has nobody from arm 1 of subgroup True"):
        frame.transport.stratified(**formulas("X1"), by="g")


def test_tmle_widens_its_range_and_clips_nothing():
    x = np.r_[np.tile(np.linspace(0, 1, 20), 2), np.linspace(0, 3, 40)]
    frame = pd.DataFrame({"x": x, "S": np.arange(80) < 40, "A": np.arange(80) // 20 % 2})
    fit = frame.assign(Y=x + frame.A).transport.tmle(**formulas("x"))
    np.testing.assert_allclose(fit.tidy().estimate, [1.5, 2.5, 1.0])
    assert noted(fit, "outside the outcome's range")


@pytest.mark.parametrize("estimator", ["om", "ipw1", "ipw2", "dr1", "dr2", "dr3", "tmle"])
def test_atc_is_the_att_of_the_other_arm(estimator):
    trial = COHORT.query("S == 1")
    options = {"treatment": "A ~ X1 + X2", "outcome": "event ~ X1", "estimator": estimator}
    atc, att = (
        effect(trial.transport.atc(**options)),
        effect(trial.transport.att(**options, reference=1)),
    )
    assert (atc.estimate, atc.std_error) == pytest.approx((-att.estimate, att.std_error))


def test_a_complete_subsample_changes_nothing():
    everyone = pdtransport.Subsample("D ~ X1")
    assert_same(dr(COHORT.assign(D=1), subsample=everyone).compare(), dr(COHORT).compare())


def test_known_probabilities_as_number_column_and_mapping():
    options = {"treatment": "A", "variant": 1}
    number = dr(COHORT, treatment_prob=0.52, **options)
    assert_same(dr(COHORT.assign(q=0.52), treatment_prob="q", **options), number)
    assert_same(dr(COHORT, treatment_prob={0: 0.48, 1: 0.52}, **options), number)
    assert noted(
        dr(COHORT, treatment_prob=0.2, **options), "treatment_prob expects 161 rows in arm 1"
    )


def test_subgroups_average_to_the_whole():
    options = {"variant": 1, "target": "all"}
    by_region = (
        dr(COHORT, by="region", **options).tidy().query("term == 'difference'").set_index("region")
    )
    whole = (by_region.estimate * COHORT.region.value_counts(normalize=True)).sum()
    assert whole == pytest.approx(effect(dr(COHORT, **options)).estimate)


def test_dr3_in_a_subgroup_that_its_outcome_model_lacks_stays_doubly_robust(curved):
    frame = curved[0].assign(far=lambda f: f.x.abs() > 1)
    table = (
        dr(frame, "x + I(x^2) + far", outcome="Y ~ x", variant=3, by="far")
        .tidy()
        .query("term != 'mean'")
    )
    truth = 1 + (frame.x**2)[~frame.S].groupby(frame.far).mean().to_numpy()
    assert (abs(table.estimate - truth) < 3 * table.std_error).all()


def test_a_focal_arm_with_lost_outcomes_is_doubly_robust():
    trial = COHORT.query("S == 1")
    x, (a, y) = design(trial, "X1"), columns(trial, "A", "Y_lost")
    seen, one = trial.Y_lost.notna().to_numpy() * 1.0, np.ones(len(trial))
    stack = Stack()
    stack.regression("e", x, lambda p: a, lambda p: one)
    stack.regression("o", x, lambda p: seen, lambda p: one)
    for arm in (0, 1):
        in_fit = seen * (a == arm)

        def weighted_residual(p, arm=arm, in_fit=in_fit):
            w = in_fit / expit(x @ p["o"]) * (1 if arm else np.exp(x @ p["e"]))
            return w * (y - x @ p[f"g{arm}"] - p[f"r{arm}"])

        stack.regression(
            f"g{arm}", x, lambda p: y, lambda p, in_fit=in_fit: in_fit, mean=lambda eta: eta
        )
        stack.add(f"r{arm}", 1, weighted_residual)
        stack.add(f"m{arm}", 1, lambda p, k=arm: a * (x @ p[f"g{k}"] + p[f"r{k}"] - p[f"m{k}"]))
    fit = trial.transport.att(treatment="A ~ X1", outcome="Y_lost ~ X1", observed="~ X1")
    assert_matches(fit, stack, "m0", "m1")
    assert "outcome[1]" in fit.models


@pytest.mark.parametrize("terms", ["x + A:x", "0 + x", "I(A * x)"])
def test_dr3_without_an_intercept_for_each_arm(terms):
    frame = people(4000)
    row = effect(dr(frame, "x", treatment="A", outcome=f"Y ~ {terms}", variant=3))
    assert abs(row.estimate - 1 - frame.query("S == 0").x.mean()) < 2.5 * row.std_error < 0.4


def test_dropped_participants_stay_participants():
    frame = COHORT.assign(Y=COHORT.Y_lost)
    kept = frame[(frame.S == 0) | frame.Y.notna()]
    kept = kept.assign(wt=np.where(kept.S == 1, frame.S.sum() / kept.S.sum(), 1))
    options = {"target": "all", "population_size": 4000}
    assert_same(dr(frame, missing="drop", **options), dr(kept, weights="wt", **options))


def test_no_test_of_equal_effects_where_the_model_forces_them():
    fit = COHORT.transport.om(
        participation="S", treatment="A", outcome="Y ~ A + region", by="region"
    )
    assert fit.heterogeneity().df.item() == 0
    assert "the model makes them equal" in " ".join(str(fit.summary()).split())
