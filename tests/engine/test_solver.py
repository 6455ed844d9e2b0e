"""The regressions: against statsmodels, on badly conditioned terms, and under separation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from common import COHORT, TERMS, assert_same, dr, effect, formulas, noted, numbers, refused, warned
from scipy.special import expit

import pdtransport
from pdtransport.engine import newton

F, LINK = sm.families, sm.families.links
TRIAL = COHORT.query("S == 1").assign(cost=lambda f: np.exp(f.Y / 5))


@pytest.mark.parametrize(
    ("y", "family"),
    [
        ("Y", F.Gaussian()),
        ("event", F.Binomial()),
        ("visits", F.Poisson()),
        ("event", F.Binomial(LINK.CLogLog())),
        ("visits", F.Poisson(LINK.Sqrt())),
        ("cost", F.Gamma(LINK.Log())),
        ("cost", F.Gamma()),
        ("cost", F.InverseGaussian(LINK.Log())),
        ("visits", F.Tweedie(var_power=1.5)),
    ],
)
@pytest.mark.filterwarnings("ignore:The (InversePower|Sqrt)")
def test_outcome_models_are_statsmodels(y, family):
    trial = TRIAL.assign(v=1 + TRIAL.site % 3)
    fit = trial.transport.ate(treatment="A", outcome=f"{y} ~ {TERMS}", family=family, weights="v")
    treated = trial[trial.A == 1]
    expected = sm.GLM.from_formula(
        f"{y} ~ {TERMS}", treated, family=family, var_weights=treated.v
    ).fit(tol=1e-13, tol_criterion="params")
    np.testing.assert_allclose(fit.augment().prediction_1, expected.predict(trial), rtol=1e-6)
    pd.testing.assert_series_equal(
        fit.models["outcome[1]"].params, expected.params, check_like=True, atol=1e-4
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_the_multinomial_is_statsmodels(weighted):
    trial = TRIAL.assign(v=1 + weighted * (TRIAL.site % 2))
    fit = trial.transport.ate(treatment="arm ~ X1 + X2", outcome="Y_arm ~ 1", weights="v")
    codes = trial.arm.map({"placebo": 0, "high": 1, "low": 2}).astype(int)
    x, repeated = sm.add_constant(trial[["X1", "X2"]]), trial.index.repeat(trial.v)
    expected = sm.MNLogit(codes[repeated], x.loc[repeated]).fit(disp=False)
    np.testing.assert_allclose(
        fit.augment().treatment_prob, expected.predict(x).to_numpy()[np.arange(805), codes]
    )
    np.testing.assert_allclose(fit.models["treatment"].params, expected.params, atol=1e-7)
    if not weighted:  # sampling weights give the sandwich, which test_export.py checks
        np.testing.assert_allclose(fit.models["treatment"].bse, expected.bse, rtol=1e-6)


def test_a_trial_of_100_against_a_million():
    rng = np.random.default_rng(1)
    s = np.arange(1_000_100) < 100
    frame = pd.DataFrame(
        {"S": s, "x": rng.normal(1.5 * s), "z": rng.random(len(s)) < np.where(s, 0.5, 0.002)}
    )
    fit = frame.assign(A=frame.index % 2).transport.weights(
        participation="S ~ x + z", treatment="A"
    )
    residuals = s - fit.augment().participation_prob
    assert (
        np.abs(residuals.to_numpy() @ sm.add_constant(frame[["x", "z"]].astype(float))).max() < 1e-7
    )


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-7])
def test_nearly_collinear_covariates_span_the_same_model(noise):
    assert_same(
        dr(COHORT.assign(X2=COHORT.X1 + noise * COHORT.X2)).compare(),
        dr(COHORT).compare(),
        rtol=1e-6,
    )


def test_a_square_far_from_zero_is_not_taken_for_redundant():
    assert_same(
        dr(COHORT.assign(X1=COHORT.X1 + 1e5), "X1 + I(X1^2)"), dr(COHORT, "X1 + I(X1^2)"), rtol=1e-4
    )


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.filterwarnings("ignore:The InversePower")
def test_an_inverse_link_in_any_units(factor):
    def fit(frame):
        return numbers(frame.transport.ate(treatment="A", outcome="cost ~ X1", family=F.Gamma()))

    np.testing.assert_allclose(
        fit(TRIAL.assign(cost=TRIAL.cost * factor)) / factor, fit(TRIAL), rtol=1e-6
    )


def test_a_rare_outcome():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.normal(size=40_000), "A": rng.integers(2, size=40_000)})
    frame["Y"] = (rng.random(40_000) < expit(-9 + 2 * frame.x)).astype(int)
    expected = (
        sm.Logit.from_formula("Y ~ x", frame[frame.A == 1]).fit(disp=False).predict(frame).mean()
    )
    fit = frame.transport.ate(treatment="A", outcome="Y ~ x", estimator="om")
    assert fit.tidy().estimate[1] == pytest.approx(expected, rel=1e-7)


def test_an_unconverged_fit_is_never_returned(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_PASSES", 2)
    with refused("participation model did not converge", "X1"):
        dr(COHORT)


def test_complete_separation_of_trial_and_target():
    with refused("participation model", "separation", "'gap'"):
        dr(COHORT.assign(gap=COHORT.X1 + 20 * COHORT.S), "gap + X2")


def test_om_under_separation_stands_with_an_alarm():
    with warned("cannot support"):
        fit = COHORT.assign(gap=COHORT.X1 + 20 * COHORT.S).transport.om(**formulas("gap"))
    assert set(fit.compare().estimator) == {"trial", "om"}


def test_a_part_of_the_target_without_any_counterpart():
    with refused("participation model.*separation", "'flag'"):
        dr(COHORT.assign(flag=(COHORT.S == 0) & (COHORT.X1 > 1)), "X2 + flag")


def test_separation_of_a_binary_outcome():
    with refused("outcome model of arm 0", "separation", "'X1'"):
        dr(COHORT.assign(Y=COHORT.X1 > 0))


def test_an_arm_without_events():
    frame = COHORT.assign(Y=COHORT.event * COHORT.A)
    with warned("0 throughout arm 0"):
        fit = dr(frame)
    assert fit.tidy().estimate[0] == 0 and fit.models["outcome[0]"].predict(frame).max() < 1e-9
    with warned("0 throughout arm 0"):
        frame.transport.iow(**formulas())


@pytest.mark.parametrize("level", ["west", "a"])
@pytest.mark.parametrize("weighting", ["logistic", "calibration"])
def test_a_level_seen_only_in_the_trial_gives_the_limit(cohort, level, weighting):
    only = (cohort.S == 1) & (cohort.index % 20 == 0)
    cohort.loc[only, "region"] = level
    options = formulas() | {"treatment": "A", "weighting": weighting}
    with warned(f"level '{level}' of 'region'"):
        fit = cohort.transport.iow(**options)
    assert_same(fit, cohort[~only].transport.iow(**options), rtol=1e-6)
    assert np.isfinite(numbers(fit.compare())).all()


def test_a_level_without_events_gives_the_limit(cohort):
    cohort.loc[cohort.region == "south", "event"] = 0
    options = {"participation": "S", "treatment": "A", "outcome": "event ~ X1 + region"}
    with warned("level 'south' of 'region' have no events"):
        fit = cohort.transport.om(**options)
    share = (cohort.query("S == 0").region != "south").mean()
    rest = cohort.query("region != 'south'").transport.om(**options)
    assert effect(fit).estimate == pytest.approx(share * effect(rest).estimate, rel=1e-7)
    limit, smaller = (
        f.influence().loc[TRIAL.query("region != 'south'").index] for f in (fit, rest)
    )
    np.testing.assert_allclose(limit, share * smaller, atol=1e-9)


def test_a_level_that_only_the_controls_have_does_no_harm_to_the_att():
    only = (TRIAL.A == 0) & (TRIAL.index % 10 == 0)
    frame, options = (
        TRIAL.assign(only=only),
        {"treatment": "A ~ X1 + only", "outcome": "Y ~ X1", "estimator": "ipw2"},
    )
    assert_same(frame.transport.att(**options), frame[~only].transport.att(**options), rtol=1e-6)
    with refused("treatment model.*separation", "'only'"):
        frame.transport.atc(**options)


def test_a_redundant_term_is_dropped_with_a_note():
    fit = dr(COHORT.assign(total=COHORT.X1 + 3 * COHORT.X2 + 1e6), TERMS + " + total")
    assert_same(fit, dr(COHORT))
    assert noted(fit, "leaves out 'total'")
    assert "total" not in fit.models["participation"].params


def test_fifty_rows_give_finite_numbers_or_a_clear_error():
    rng, outcomes = np.random.default_rng(3), set()
    terms = "x + z + b + c + I(x^2) + x:z + I(z^2)"
    for run in range(60):
        frame = pd.DataFrame({"x": rng.normal(size=50), "z": rng.normal(size=50)})
        frame = frame.assign(b=rng.random(50) < 0.5, c=rng.random(50) < 0.5, Y=rng.normal(size=50))
        frame["A"] = rng.random(50) < expit(-1.7 + frame.x)
        estimate = frame.transport.atc if run % 2 else frame.transport.att
        try:
            table = estimate(
                treatment=f"A ~ {terms}", outcome=f"Y ~ {terms}", variance="small_sample"
            ).compare()
            outcomes.add(bool(np.isfinite(table.iloc[:, 4:]).all(axis=None)))
        except pdtransport.TransportError as error:
            outcomes.add("model" in str(error) or "Arm" in str(error) or str(error))
    assert outcomes == {True}


@pytest.mark.parametrize("n", [2_000, 250_000])
@pytest.mark.parametrize("outlier", [1e3, 1e7, -1e7])
@pytest.mark.parametrize("row", [0, 1])
def test_one_wild_value_does_not_stop_the_solver_early(n, outlier, row):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, n))
    s = (rng.random(n) < expit(x + z)) | (np.arange(n) < 2)
    x[row] = outlier
    frame = pd.DataFrame({"x": x, "z": z, "S": s, "A": np.arange(n) // 2 % 2})
    rows = frame.transport.weights(participation="S ~ x + z", treatment="A").augment()
    score = (s - rows.participation_prob).to_numpy() @ np.c_[np.ones(n), x, z]
    assert np.abs(score).max() < 0.01  # of about n / 5 at the start
