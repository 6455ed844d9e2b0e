"""The sensitivity analysis of times to event, rates, ordinal outcomes, one arm and imputations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import assert_same, effect, refused
from every_outcome import COMPETING, CUTS, OUTCOMES, fitted, numerical_errors, predictor, world
from scipy.optimize import brentq
from scipy.special import expit

from pdtransport import Impute, Moments

pytestmark = pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")
SMALL, LARGE = world(500), world(10_000, seed=1)
KINDS = [name for name in OUTCOMES if name not in ("mean", "risk")]
SHIFTS = {0: -0.4, 1: 0.7}


def true_means(outcome, people, arm):
    """An arm's means along its axis, when the non-participants among ``people`` are shifted."""
    eta = predictor(people, arm) + SHIFTS[arm] * (1 - people.S.to_numpy())
    hazard, times = np.exp(eta), np.array([[0.5], [1.0]])
    total = hazard + COMPETING
    by_person = {
        "survival": np.exp(-hazard * times),
        "rmst": -np.expm1(-hazard * times) / hazard,
        "incidence": hazard / total * -np.expm1(-total),
        "time_lost": hazard / total * (1 + np.expm1(-total) / total),
        "rate": hazard * people.years.to_numpy() / people.years.mean(),
        "standardized_rate": hazard,
        "ordinal": expit(CUTS[:, None] - eta),
    }
    return np.atleast_2d(by_person[outcome]).mean(axis=1)


@pytest.mark.parametrize(("method", "target"), [("dr", "all"), ("om", "all"), ("iow", None)])
@pytest.mark.parametrize("outcome", [k for k in KINDS if k not in ("hazard_ratio", "superiority")])
def test_the_true_shift_recovers_the_true_means(outcome, method, target):
    frame, options = LARGE, {"target": target} if target else {}
    if outcome in ("survival", "rmst"):  # of the first cause alone, which the second censors
        options["outcome"] = "Surv(time, status == 1) ~ x + z"
    people = frame if target else frame[frame.S == 0]
    rows = fitted(frame, outcome, method, **options).sensitivity(SHIFTS).tidy()
    for arm in (0, 1):
        means = rows.query("term == 'mean' and treatment == @arm")
        assert (
            abs(means.estimate - true_means(outcome, people, arm)) < 3.5 * means.std_error
        ).all()
        assert (means.std_error < 0.08 * means.estimate).all()


@pytest.mark.parametrize(("method", "target"), [("dr", "all"), ("iow", None)])
def test_the_true_shift_recovers_the_true_hazard_ratio(method, target):
    people = (LARGE if target else LARGE[LARGE.S == 0]).iloc[:4000]
    times = np.linspace(0.01, 1.99, 100)[:, None]
    at_risk, events = [], []
    for arm in (0, 1):
        hazard = np.exp(predictor(people, arm) + SHIFTS[arm] * (1 - people.S.to_numpy()))
        followed = np.exp(-(hazard + COMPETING + 0.3) * times)
        at_risk.append(followed.mean(axis=1))
        events.append((hazard * followed).mean(axis=1))
    truth = brentq(
        lambda r: (events[1] - sum(events) * r * at_risk[1] / (at_risk[0] + r * at_risk[1])).sum(),
        0.1,
        10,
    )
    fit = fitted(LARGE[:6000], "hazard_ratio", method, **({"target": target} if target else {}))
    row = effect(fit.sensitivity(SHIFTS))
    assert abs(row.estimate - truth) < 3 * row.std_error < 0.2 * truth


@pytest.mark.parametrize(
    ("outcome", "method", "options"),
    [
        *((outcome, "dr", {"target": "all"}) for outcome in KINDS[1::2]),
        ("hazard_ratio", "iow", {}),
        ("incidence", "om", {"by": "g"}),
        ("survival", "ipsw", {"outcome": "Surv(time, status > 0)"}),
        ("rate", "ipsw", {}),
        ("ordinal", "om", {}),
    ],
)
def test_standard_errors_are_the_numerical_derivatives(outcome, method, options):
    def shifted(frame):
        fit = fitted(frame, outcome, method, weights="wt", cluster="site", **options)
        return fit.sensitivity(SHIFTS).tidy()

    expected = numerical_errors(lambda frame: shifted(frame).estimate, SMALL)
    np.testing.assert_allclose(shifted(SMALL).std_error, expected, rtol=2e-3)


@pytest.mark.parametrize("outcome", KINDS)
def test_no_shift_is_the_reported_result_and_the_tipping_points_tip(outcome):
    fit = fitted(SMALL, outcome, "om" if outcome == "hazard_ratio" else "dr")
    null = {"hazard_ratio": 1, "superiority": 0.5}.get(outcome, 0)
    assert_same(fit.sensitivity(0), fit)
    assert_same(fit.sensitivity(1e-8), fit, rtol=1e-5)
    sensitivity = pickle.loads(pickle.dumps(fit.sensitivity([-1, 1])))
    for _, tip in sensitivity.tipping_point().tail(2).iterrows():
        row = effect(fit.sensitivity({tip.shifted: tip.interval_tips}))
        assert min(abs(row.conf_low - null), abs(row.conf_high - null)) < 1e-6
        row = effect(fit.sensitivity({tip.shifted: tip.estimate_tips}))
        assert row.estimate == pytest.approx(null, abs=1e-6)
    yardstick = sensitivity.leave_one_out().query("covariate == 'x'").iloc[-1]
    moved = effect(fit.sensitivity(yardstick.equivalent_shift))
    assert moved.estimate == pytest.approx(yardstick.estimate, abs=1e-6)


def test_the_cox_models_error_counts_when_the_variance_holds_them_fixed():
    fits = [fitted(LARGE[:4000], "rmst", variance=v) for v in ("influence", "sandwich")]
    held, full = (fit.sensitivity(2).tidy().std_error / fit.tidy().std_error for fit in fits)
    np.testing.assert_allclose(held, full, rtol=0.02)


def test_without_an_outcome_model_the_marginal_hazard_is_shifted():
    trial = LARGE.query("S == 1")[:3000]
    call = {"population": Moments({"x": 0.2}, n=400), "treatment": "A"}
    call["outcome"] = "Surv(time, status > 0)"
    survival = trial.transport.iow(**call, times=1)
    doubled = survival.sensitivity(np.log(2))
    assert doubled.tidy().estimate[1] == pytest.approx(survival.tidy().estimate[1] ** 2, abs=1e-3)
    assert "marginal log hazard" in repr(doubled)
    ratio = trial.transport.iow(**call, scale="hazard_ratio")
    assert effect(ratio.sensitivity(np.log(2))).estimate == pytest.approx(
        2 * effect(ratio).estimate
    )


@pytest.mark.parametrize(
    ("outcome", "method"),
    [
        ("survival", "iow"),
        ("hazard_ratio", "iow"),
        ("rmst", "om"),
        ("incidence", "dr"),
        ("ordinal", "dr"),
    ],
)
def test_a_table_gives_what_the_rows_behind_it_give(outcome, method):
    trial, target = LARGE.query("S == 1")[:3000], LARGE.query("S == 0")[["x", "z"]]
    table = Moments(target.mean().to_dict(), target.std().to_dict())
    call = {"participation": "~ x + z"} | ({} if method == "om" else {"weighting": "calibration"})
    by_rows, by_table = (
        fitted(trial, outcome, method, population=population, **call).sensitivity(1).tidy()
        for population in (target, table)
    )
    np.testing.assert_allclose(by_table.estimate, by_rows.estimate, rtol=0.02, atol=0.003)


def test_two_ordered_levels_are_shifted_as_a_binary_outcome():
    binary = fitted(SMALL, "risk", scale="difference").sensitivity(0.8)
    frame = SMALL.assign(grade=SMALL.event * 1)
    ordinal = fitted(frame, "ordinal").sensitivity(0.8)
    assert effect(ordinal).estimate == pytest.approx(-effect(binary).estimate)
    assert effect(fitted(frame, "superiority").sensitivity(0.8)).estimate == pytest.approx(
        0.5 + effect(binary).estimate / 2
    )


def test_a_single_arm_is_shifted_towards_a_benchmark():
    fit = fitted(SMALL, "mean", treatment=None)
    sensitivity, row = fit.sensitivity([0, 0.5]), effect(fit)
    table = sensitivity.tidy()
    np.testing.assert_allclose(table.estimate, row.estimate + table.shift_treatment)
    assert table.shift_reference.isna().all()
    (tip,) = sensitivity.tipping_point(null=1).itertuples()
    assert (tip.interval_tips, tip.estimate_tips) == pytest.approx(
        (1 - row.conf_high, 1 - row.estimate)
    )
    yardstick = sensitivity.leave_one_out()
    np.testing.assert_allclose(yardstick.equivalent_shift, yardstick.change, atol=1e-6)
    assert len(sensitivity.plot().lines[0].get_xdata()) == 2
    with refused("benchmark"):
        sensitivity.tipping_point()


def test_imputations_are_combined_in_each_scenario():
    frame = SMALL.assign(x=SMALL.x.mask(SMALL.index % 5 == 0))
    fit = fitted(frame, "risk", missing=Impute(m=3, seed=1))
    assert_same(fit.sensitivity(0), fit)
    each = pd.DataFrame([effect(one.sensitivity(0.6)) for one in fit.imputations])
    logs, within = np.log(each.estimate), (each.std_error / each.estimate) ** 2
    sensitivity = pickle.loads(pickle.dumps(fit.sensitivity(0.6)))
    row = effect(sensitivity)
    assert np.log(row.estimate) == pytest.approx(logs.mean())
    assert (row.std_error / row.estimate) ** 2 == pytest.approx(within.mean() + 4 / 3 * logs.var())
    tipped = effect(fit.sensitivity(sensitivity.tipping_point().interval_tips[0]))
    assert min(abs(tipped.conf_low - 1), abs(tipped.conf_high - 1)) < 1e-6
    np.testing.assert_allclose(sensitivity.leave_one_out().change, fit.drivers().change[:2])


@pytest.mark.parametrize("outcome", ["mean", "risk", "incidence"])
def test_the_plot_marks_the_tipping_point(outcome):
    sensitivity = fitted(SMALL, outcome).sensitivity()
    (mark,) = sensitivity.plot().collections[-1].get_offsets()
    assert mark[0] == pytest.approx(sensitivity.tipping_point().interval_tips[0], abs=0.005)


def test_refusals():
    crude = "Surv(time, status)"
    with refused("needs each arm's curve", "~ 1"):
        fitted(SMALL, "hazard_ratio", "ipsw", outcome=crude).sensitivity()
    with refused("needs an outcome model"):
        fitted(SMALL, "ordinal", "iow", outcome="grade").sensitivity()
    with refused("no hazard ratio to shift"):
        fitted(SMALL, "hazard_ratio", "iow", treatment=None).sensitivity()
    with refused("would mix them"):
        fitted(SMALL, "hazard_ratio", "iow", trials="g").trials["pooled"].sensitivity()
    with refused("log hazard ratio here"):
        fitted(SMALL, "survival").sensitivity(50)
    with refused("no hazard could"):
        fitted(SMALL, "survival", "iow", variant=1, treatment_prob=0.1).sensitivity()
