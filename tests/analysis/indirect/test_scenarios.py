"""Several comparisons together, and both trials' curves."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, refused, warned
from statsmodels.duration.survfunc import SurvfuncRight

from pdtransport import Indirect, Moments, Published, combine

ARMS = {0: "placebo", 1: "ours"}
TIMED = FOLLOWED.query("S == 1").assign(status=lambda d: (d.status > 0) * 1)
OURS = TIMED.head(300).assign(A=lambda d: d.A.map(ARMS))
THEIRS = TIMED.tail(200).assign(A=lambda d: d.A.map({0: "placebo", 1: "rival"}))
SURV = "Surv(time, status)"
ROWS = Published.rows(THEIRS, treatment="A", outcome=SURV)
PRINTED = Published("rival", "placebo", 0.8, std_error=0.15, scale="hazard_ratio")
TABLE = Moments({"X1": 0.1, "X2": 0.3}, n=200)


def matched(participation=None, frame=OURS, **options):
    call = {"population": TABLE, "treatment": "A", "outcome": SURV, "scale": "hazard_ratio"}
    return frame.transport.iow(weighting="maic", participation=participation, **call | options)


@pytest.fixture(scope="module")
def fits():
    return {"One": matched("~ X1"), "Both": matched()}


@pytest.fixture(scope="module")
def scenarios(fits):
    return combine({name: fit.indirect(ROWS) for name, fit in fits.items()})


@pytest.mark.parametrize("method", ["tidy", "compare", "robustness"])
def test_frames_are_the_comparisons_own(scenarios, method):
    for combined in (scenarios, pickle.loads(pickle.dumps(scenarios))):
        table = getattr(combined, method)()
        for name, rows in table.groupby("analysis"):
            alone = getattr(scenarios[name], method)()
            pd.testing.assert_frame_equal(rows.iloc[:, 1:].reset_index(drop=True), alone)


def test_the_table_and_the_forest_have_each_ess_and_one_unadjusted_row(fits, scenarios):
    ess = [f"{fit.weights.sum() ** 2 / (fit.weights**2).sum():.1f}" for fit in fits.values()]
    table = scenarios.labelled({"X1": "Age"}).summary().table("estimates").to_frame()
    assert list(table.iloc[:, 0].str.strip()) == ["ours vs rival", "Unadjusted", "One", "Both"]
    assert list(table.ESS) == ["", "300", *ess]
    assert list(table["Adjusted for"][2:]) == ["Age", "Age, X2"]
    ax = scenarios.plot()
    assert {"ESS", *ess} <= {text.get_text() for text in ax.texts}
    drawn = next(line for line in ax.lines if line.get_label().startswith("Arm"))
    np.testing.assert_allclose(drawn.get_xdata(), scenarios.compare().estimate[[0, 1, 3]])


def test_scenarios_that_differ_in_more_than_covariates_say_so(fits):
    rmst = matched(scale="difference", measure="rmst", times=12)
    with warned("unanchored"):
        unanchored = fits["Both"].indirect(ROWS, anchor=False)
    mixed = {"HR": fits["Both"].indirect(PRINTED), "RMST": rmst.indirect(ROWS), "Loose": unanchored}
    labels = combine(mixed).summary().table("estimates").to_frame().iloc[:, 0]
    assert labels[0] == "ours vs rival, hazard ratio (95% CI), anchored"
    assert labels.str.contains("unanchored").sum() == 4 and "restricted mean" in labels[3]
    assert list(combine(mixed).robustness().columns[:3]) == ["analysis", "time", "estimator"]
    with refused("cannot share an axis"):
        combine(mixed).plot()


def test_an_ess_counts_only_the_arms_compared():
    trial = COHORT.query("S == 1")
    fit = matched(frame=trial, treatment="arm", outcome="Y_arm", scale="difference")
    rival = Published.means({"low": (1.0, 2.0, 50), "rival": (1.5, 1.0, 40)})
    table = combine({"All": fit.indirect(rival)}).summary().table("estimates").to_frame()
    arm, ess = table.iloc[0, 0].split()[0], fit.ess().set_index("group").ess
    assert table.ESS[2] == f"{ess['low'] + ess[arm]:.1f}"


def test_what_does_not_combine_is_refused(fits, scenarios):
    with refused("not both", "'fit'"):
        combine({"fit": fits["One"], "comparison": scenarios["One"]})
    with refused("scale= to indirect"):
        scenarios.tidy(scale="ratio")


def test_results_robustness_combines(fits):
    table = combine(fits).robustness(null=1.1)
    assert list(table.e_value) == [fit.robustness(1.1).e_value[0] for fit in fits.values()]
    assert table.attrs["notes"] == fits["One"].robustness().attrs["notes"]


def test_the_curves_are_each_trial_s_own_and_survive_pickling(fits, scenarios):
    ax = pickle.loads(pickle.dumps(scenarios["Both"])).plot("curves")
    drawn = {line.get_label(): line for line in ax.lines}
    weighted = OURS.assign(w=fits["Both"].weights)
    expected = {}
    for arm, rows in weighted.groupby("A"):
        expected[f"Our trial: {arm}, unadjusted"] = SurvfuncRight(rows.time, rows.status)
        expected[f"Our trial: {arm}, adjusted"] = SurvfuncRight(
            rows.time, rows.status, freq_weights=rows.w.to_numpy()
        )
    for arm, rows in THEIRS.groupby("A"):
        expected[f"Other trial: {arm}, observed"] = SurvfuncRight(rows.time, rows.status)
    assert set(drawn) == set(expected)
    for label, curve in expected.items():
        times, heights = drawn[label].get_data()
        steps = np.searchsorted(curve.surv_times, times, "right")
        np.testing.assert_allclose(heights, np.append(1, curve.surv_prob)[steps], atol=1e-9)
    assert len({line.get_color() for line in ax.lines}) == 4


def test_the_medians_are_each_trial_s_own(fits, scenarios):
    medians = scenarios["Both"].quantiles(0.25)
    assert list(medians.source) == ["ours"] * 4 + ["other"] * 2
    adjusted = fits["Both"].quantiles(0.25).head(2)
    np.testing.assert_array_equal(medians.conf_high[2:4], adjusted.conf_high)
    for i, row in medians.drop([2, 3]).iterrows():
        rows = (OURS if i < 2 else THEIRS).query(f"A == {row.treatment!r}")
        assert row.estimate == SurvfuncRight(rows.time, rows.status).quantile(0.25)
    table = scenarios["Both"].summary().table("medians").to_frame()
    assert table.iloc[-1, 0] == "Other trial: rival, observed"
    median = scenarios["Both"].quantiles().estimate.iloc[-1]
    assert float(table.iloc[-1, 1].split()[0]) == pytest.approx(median, abs=0.05)


def test_curves_without_the_other_trial_s_rows_are_refused(fits, scenarios):
    with refused("only its printed result", "Published.curves"):
        fits["Both"].indirect(PRINTED).plot("curves")
    saved_earlier = Indirect(replace(scenarios["Both"]._comparison, their_analysis=None))
    with refused("0.2.0", "indirect.. again"):
        saved_earlier.plot("curves")
    counts = Published.counts({"placebo": (60, 150), "rival": (45, 150)})
    with refused("time to event"):
        matched(outcome="status", scale="ratio").indirect(counts).plot("curves")


@pytest.mark.parametrize("options", [{}, {"scale": "difference", "times": 12}])
def test_common_arms_that_differ_are_noted(options):
    fit = matched(population=Moments({"X1": THEIRS.X1.mean()}, n=200), **options)
    in_weeks = Published.rows(THEIRS.assign(time=THEIRS.time * 4.35), treatment="A", outcome=SURV)
    for other, differ in ((ROWS, False), (in_weeks, True)):
        assert ("anchor_arms_differ" in {n.code for n in fit.indirect(other).notes}) == differ


def test_the_methods_name_the_method(fits):
    def words(comparison):
        return " ".join(str(comparison.summary()).split())

    anchored = words(fits["Both"].indirect(PRINTED))
    assert "an anchored matching-adjusted indirect comparison (MAIC" in anchored
    assert "Bucher HC" in anchored and "Guyot" not in anchored
    with warned("unanchored"):
        loose = words(fits["Both"].indirect(ROWS, anchor=False))
    assert "an unanchored matching-adjusted" in loose and "Bucher" not in loose
