"""Options that change who the estimate is about, or only how they are described."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, formulas, noted, numbers, refused, warned
from stacked import assert_derivatives

from pdtransport import Bootstrap, Moments

TRIAL = COHORT.query("S == 1")
CONFOUNDED = COHORT.assign(Y=COHORT.X1 + COHORT.S * COHORT.X2 + np.sin(COHORT.index))
OWN = {"treatment": "S ~ X1 + X2 + X3", "outcome": "Y ~ X1"}


def text(fit):
    return " ".join(str(fit.summary()).split())


def test_eligible_is_the_call_on_those_who_meet_the_rule():
    meets = (COHORT.X1 > -1) & (COHORT.region != "east")
    frame = COHORT.assign(X2=COHORT.X2.where(meets))  # nothing is asked of the others
    fit = dr(frame, eligible="X1 > -1 & region != 'east'")
    assert_same(fit.compare(), dr(COHORT[meets]).compare())
    assert fit.augment().kept.equals(meets.rename("kept"))
    out, target = (~meets).groupby(COHORT.S).sum(), COHORT.query("S == 0")
    assert f"In the data 805 2,196 Left out: not eligible {out[1]} {out[0]:,}" in text(fit)
    means = target.X1.groupby(meets).mean()
    assert f"Target X1 {means[True]:.3f} {means[False]:.3f}" in text(fit)
    assert "restricted to those with X1 above -1" in text(fit)


def test_a_rule_knows_what_missing_values_leave_open():
    assert_same(dr(COHORT, eligible="!is.na(L2) & L2 > -1"), dr(COHORT[COHORT.L2 > -1]))
    with refused("unknown for", "'L2' is missing"):
        dr(COHORT, eligible="L2 > -1")
    with warned("Dropped"):
        assert_same(dr(COHORT, eligible="L2 > -1", missing="drop"), dr(COHORT[COHORT.L2 > -1]))


def test_population_size_counts_the_ineligible_too():
    weighted = COHORT.assign(wt=np.where(COHORT.S == 1, 1, (9000 - 805) / 2196))
    options = {"eligible": "X1 > 0", "target": "all"}
    assert_same(dr(COHORT, population_size=9000, **options), dr(weighted, weights="wt", **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eligible": "X1 > 99"}, "leaves nobody in the trial"),
        ({"eligible": "S == 1"}, "leaves nobody in the target"),
        ({"eligible": "X1 + 1"}, "TRUE or FALSE"),
        ({"eligible": "Y > 0"}, "outcome's column"),
        ({"eligible": "agee > 0"}, "no column 'agee'"),
        ({"trim": 1.5}, "'range' or a number"),
        ({"participation_prob": "X1"}, "between 0 and 1"),
        ({"participation_prob": "c", "weighting": "calibration"}, "replaces the participation"),
    ],
)
def test_errors(options, message):
    with refused(message):
        dr(COHORT, **options)


def test_trimming_by_the_odds_of_participation():
    p, fit = (
        dr(COHORT, weights="wt").augment().participation_prob,
        dr(COHORT, weights="wt", trim=0.3),
    )
    mass = COHORT.groupby("S").wt.sum()
    kept = p / (1 - p) >= 0.3 * mass[1] / mass[0]
    assert fit.augment().kept.equals(kept.rename("kept"))
    assert not kept.all()
    assert_same(fit.compare(), dr(COHORT[kept], weights="wt").compare())
    assert "at least 0.3 times the average" in text(fit)


@pytest.mark.parametrize(
    ("method", "low", "high"), [("ate", 0.1, 0.9), ("att", 0, 0.9), ("atc", 0.1, 1)]
)
def test_trimming_by_the_probability_that_a_weight_divides_by(method, low, high):
    frame = CONFOUNDED.assign(S=(CONFOUNDED.X1 + np.sin(CONFOUNDED.index) > 0) * 1)
    e = frame.transport.ate(**OWN).models["treatment"].predict(frame)
    fit = getattr(frame.transport, method)(**OWN, trim=0.1)
    assert_same(fit, getattr(frame[e.between(low, high)].transport, method)(**OWN))


@pytest.mark.parametrize("trim", ["range", 0.01])
def test_trimming_is_the_remedy_for_a_level_that_the_trial_lacks(trim):
    frame = COHORT.assign(region=COHORT.region.mask((COHORT.S == 0) & (COHORT.index < 99), "west"))
    fit = dr(frame, trim=trim, by="region")
    kept = fit.augment().kept
    assert_same(fit, dr(frame[kept], by="region"))
    inside = [frame[x].between(TRIAL[x].min(), TRIAL[x].max()) for x in ("X1", "X2", "X3")]
    assert trim != "range" or (kept == np.all([*inside, frame.region != "west"], axis=0)).all()


def test_overlap_weights_by_hand():
    fit = CONFOUNDED.transport.ato(**OWN, estimator="ipw2")
    np.testing.assert_allclose(fit.weights, 1 - fit.augment().treatment_prob)
    means = fit.balance().query("group != 'trial'").groupby("covariate").mean_after
    np.testing.assert_allclose(means.min(), means.max(), atol=1e-9)  # exact balance
    resampled = CONFOUNDED.transport.ato(**OWN, estimator="ipw2", variance=Bootstrap(400, seed=1))
    np.testing.assert_allclose(numbers(resampled), numbers(fit), rtol=0.1)


@pytest.mark.parametrize("estimator", ["om", "ipw1", "dr2", "dr3", "tmle"])
def test_the_overlap_population_s_error_is_counted(estimator):
    call = {
        "treatment": "arm ~ X1",
        "outcome": "event ~ X1",
        "weights": "wt",
        "estimator": estimator,
    }
    assert_derivatives(lambda d: d.transport.ato(**call), TRIAL, TRIAL.index[:3])
    with refused("defines the target"):
        TRIAL.transport.ato(**call | {"estimator": "dr2"}, variance="influence")


def test_the_user_s_own_scores_are_held_fixed():
    call = formulas("X1") | {"treatment": "A", "treatment_prob": 0.5}
    frame = COHORT.assign(p=COHORT.transport.iow(**call).augment().participation_prob)
    fit = frame.transport.iow(**call | {"participation": "S"}, participation_prob="p")
    assert_same(fit, COHORT.transport.iow(**call, variance="influence"))
    assert "held fixed" in repr(fit)
    assert "participation" not in fit.models
    pd.testing.assert_frame_equal(fit.overlap(), COHORT.transport.iow(**call).overlap())
    assert "given in p, and held fixed" in text(fit)


def test_described_columns_change_only_the_balance_table():
    frame = COHORT.assign(smoker=COHORT.region.mask(COHORT.index % 5 == 0))
    fit, plain = dr(frame, "X1", describe=["L2", "smoker", "X1"]), dr(frame, "X1")
    assert_same(fit, plain)
    table = fit.balance().query("group == 'trial'").set_index("covariate")
    assert list(table.index) == ["X1", "L2", "smoker: east", "smoker: north", "smoker: south"]
    known = frame.query("S == 1").dropna(subset="smoker")
    expected = np.average(known.smoker == "east", weights=fit.weights[known.index])
    assert table.mean_after["smoker: east"] == pytest.approx(expected)
    assert table.target_mean["L2"] == pytest.approx(frame.query("S == 0").L2.mean())
    assert not noted(fit, "Imbalance")
    assert "smoker: east" in text(fit)


def test_a_table_s_entry_can_be_described_without_being_matched():
    table = Moments({"X1": 0.1, "X2": 0.3}, {"X2": 1.0}, n=500)
    call = {"population": table, "participation": "~ X1", "treatment": "A", "outcome": "Y"}
    fit = TRIAL.transport.iow(**call, describe=["X2", "X3"])
    found = fit.balance().query("group == 'trial'").set_index("covariate").target_mean
    pd.testing.assert_series_equal(
        found, pd.Series([0.1, 0.3, np.nan], found.index, name=found.name)
    )
    assert effect(fit).estimate == effect(TRIAL.transport.iow(**call)).estimate
