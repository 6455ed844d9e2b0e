"""The model of censoring, its strata, and who is left at a horizon."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import codes, numbers

CALL = {"treatment": "A ~ g", "outcome": "Surv(t, s) ~ 1", "times": 1, "measure": "risk"}
WEIGHTED = ["ipw1", "ipw2", "dr1", "dr2"]


def people(lost, n=1200):
    """g raises the hazard. ``lost`` gives the times of censoring from the frame."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"g": np.arange(n) // 2 % 2, "A": np.arange(n) % 2, "x": rng.normal(size=n)})
    d = d.assign(e=rng.exponential(size=n), u=rng.random(n), v=rng.uniform(0.5, 2, n))
    event, end = rng.exponential(1 / (0.2 + 0.8 * d.g)), lost(d)
    return d.assign(t=np.minimum(event, end), s=(event <= end) * 1)


BY_GROUP = people(lambda d: np.minimum(d.e / (0.1 + 1.2 * d.g), 2 + 2 * (1 - d.g)))


def test_the_end_of_the_study_is_not_dropout():
    d = people(lambda d: np.minimum(4 * d.e / np.exp(1.2 * d.x), 1), 3000)
    fit = d.transport.ate(**CALL, censoring="~ x")
    assert fit.models["censoring[1]"].params["x"] == pytest.approx(1.2, abs=0.15)


def test_too_few_censorings_give_the_plain_model():
    d = people(lambda d: np.where(d.index < 2, 0.01, 1))
    fit = d.transport.ate(**CALL, censoring="~ x")
    assert "too_few_censorings" in codes(fit)
    np.testing.assert_allclose(numbers(fit), numbers(d.transport.ate(**CALL)))


@pytest.mark.parametrize("estimator", WEIGHTED)
def test_subgroups_are_their_own_kaplan_meier_and_overall_is_their_mean(estimator):
    fit = BY_GROUP.transport.ate(**CALL, by="g", estimator=estimator)
    alone = CALL | {"treatment": "A", "estimator": "ipw2"}
    each = [numbers(rows.transport.ate(**alone)) for _, rows in BY_GROUP.groupby("g")]
    np.testing.assert_allclose(numbers(fit), np.vstack(each), rtol=1e-6)
    overall = numbers(pickle.loads(pickle.dumps(fit)).overall())
    np.testing.assert_allclose(overall[:, 0], np.mean(each, axis=0)[:, 0], rtol=1e-6)


def test_each_subgroup_s_curve_runs_to_its_own_end():
    ends = BY_GROUP.transport.ate(**CALL, by="g").curves().groupby("g").time.max()
    assert ends[1] <= 2 < 3.5 < ends[0] <= 4


def test_a_formula_that_leaves_out_the_subgroups_is_checked():
    fit = BY_GROUP.transport.ate(**CALL, by="g", censoring="~ x")
    assert "censoring_differs_by_subgroup" in codes(fit)


def of_trials(d, method, **options):
    """The values of g are two trials, and half of the rows of each are the target."""
    d = d.assign(S=(d.index // 4 % 2 == 0) * 1)
    call = CALL | {"treatment": "A", "participation": "S ~ 1", "trials": "g"}
    return getattr(d.transport, method)(**call, **options)


@pytest.mark.parametrize(
    ("method", "censoring"), [("iow", "~ 1"), ("iow", "~ x"), ("dr", "~ A + x + C(g)")]
)
def test_the_pooled_block_s_influence_is_the_derivative(method, censoring):
    d, step = BY_GROUP.head(600), 1e-5
    row = d[d.index // 4 % 2 == 0].query("s == 0 and t < 1 and A == 1").index[0]
    whole, nudged = (
        of_trials(d.assign(v=v), method, censoring=censoring, weights="v")
        for v in (d.v, d.v * np.exp(step * (d.index == row)))
    )
    slope = (nudged.tidy().estimate - whole.tidy().estimate).iloc[-2] / step
    assert whole.influence().loc[row].iloc[-1] == pytest.approx(slope, rel=1e-3)


def test_normalized_weighting_of_pooled_trials_is_the_mean_of_their_curves():
    estimates = numbers(of_trials(BY_GROUP, "iow"))[:, 0].reshape(3, 3)
    np.testing.assert_allclose(estimates[2], estimates[:2].mean(axis=0), rtol=1e-6)


@pytest.mark.parametrize("censoring", [None, "~ g"])
@pytest.mark.parametrize("estimator", ["om", "ipw1", "ipw2", "dr2"])
def test_a_group_that_is_not_followed_to_the_horizon(estimator, censoring):
    d = people(lambda d: np.minimum(5 * d.e, np.where(d.g, 0.3 + 0.2 * d.u, 2)))
    fit = d.transport.ate(**CALL, estimator=estimator, censoring=censoring)
    (note,) = [note for note in fit.notes if note.code == "not_followed_to_horizon"]
    assert "'g' equal to 1" in note


def test_censoring_that_thins_a_group_out_warns_until_it_is_modelled():
    assert "unlike_target_at_horizon" in codes(BY_GROUP.transport.ate(**CALL))
    fit = BY_GROUP.transport.ate(**CALL, censoring="~ g")
    assert not [code for code in codes(fit) if "horizon" in code or code == "few_at_risk"]
    assert "ESS known" in str(fit.summary())


@pytest.mark.parametrize("terms", ["x", "A + x"])
def test_an_arm_without_events_has_a_risk_of_zero(terms):
    d = BY_GROUP.assign(s=BY_GROUP.s * BY_GROUP.A)
    fit = d.transport.ate(**CALL | {"outcome": f"Surv(t, s) ~ {terms}"})
    means = fit.compare().query("term == 'mean' and treatment == 0")
    assert len(means) == 6
    assert not means.estimate.any()
    assert "no_events_by_horizon" in codes(fit)


@pytest.mark.parametrize("estimator", ["om", *WEIGHTED])
def test_a_subgroup_s_arm_without_events_has_a_risk_of_zero(estimator):
    d = BY_GROUP.assign(s=BY_GROUP.s * (BY_GROUP.A | BY_GROUP.g))
    fit = d.transport.ate(**CALL | {"outcome": "Surv(t, s) ~ g + x"}, by="g", estimator=estimator)
    assert fit.tidy().estimate[0] == 0
    assert "no_events_by_horizon" in codes(fit)


@pytest.mark.parametrize("measure", ["survival", "rmst"])
def test_a_horizon_after_a_curve_has_reached_zero(measure):
    d = pd.DataFrame({"A": np.repeat([0, 1], 40), "s": 1})
    d["t"] = np.r_[np.linspace(1, 8, 40), np.linspace(1, 20, 40)]
    fit = d.transport.ate(treatment="A", outcome="Surv(t, s) ~ 1", times=12, measure=measure)
    expected = (d.t > 12 if measure == "survival" else d.t.clip(upper=12)).groupby(d.A).mean()
    means = fit.compare().query("term == 'mean'").estimate.to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(means, np.tile(expected, (6, 1)), atol=1e-9)
    assert "all_events_by_horizon" in codes(fit)


def test_the_curve_of_pooled_trials_ends_with_the_shortest():
    ends = of_trials(BY_GROUP, "iow").curves().groupby("g", sort=False).time.max()
    assert ends["pooled"] <= 2 < ends[0]
