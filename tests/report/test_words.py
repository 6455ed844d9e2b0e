"""Paragraphs and tables that are fit to paste: no code, true labels, and marks on alarms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, dr

from pdtransport import Impute, combine
from pdtransport.report.sections.levels import level_shares, levels_table

pytestmark = pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")

TRIAL = COHORT.query("S == 1")
GRADED = COHORT.assign(
    grade=pd.cut(COHORT.Y, [-np.inf, *COHORT.Y.quantile([0.2, 0.5, 0.8]), np.inf], labels=False)
)
GRADES = {"grade": {0: "Death", 1: "Worse", 2: "Stable", 3: "Better"}}


def text(shown):
    return " ".join(str(shown).split())


def methods(fit):
    return text(fit.summary()).partition(" Methods ")[2]


def cells(fit, **options):
    return fit.summary(**options).table("estimates").to_frame()


def timed(frame=FOLLOWED, outcome="Surv(time, status > 0)", **options):
    call = {"participation": "S ~ X1", "treatment": "A", "outcome": outcome, "times": [1, 12]}
    return frame.transport.iow(**call | options)


def graded(frame=GRADED, **options):
    return dr(frame, "X1 + X2", outcome="grade ~ X1", family="ordinal", **options)


def test_the_paragraph_has_no_code():
    fit = timed(
        participation="S ~ ns(X1, df=2) + X1:X2 + C(X2 > 0)",
        eligible="X1 > -2 & X2 < 3",
        by="I(X1 >= 0)",
    ).labelled(
        {"X1": "Age, years", "status": "Death", "time": "Months", "A": {0: "Placebo", 1: "Drug"}}
    )
    paragraph = methods(fit)
    assert "survival at 1 and 12 months, for Death," in paragraph
    assert "only those with Age, years above -2 and X2 below 3." in paragraph
    assert "(2 degrees of freedom); an indicator of X2 above 0; and the interaction" in paragraph
    table = fit.summary().table("estimates")
    assert table.to_frame().iloc[0, 0] == "Age, years at least 0, 1 month"
    for shown in (paragraph, text(table), text(fit).partition("Estimate:")[0].partition("WARN")[0]):
        assert not any(code in shown for code in ("Surv(", "ns(X", "I(", "&", ">", "X1"))


def test_notes_take_the_labels_of_the_tables():
    frame = COHORT.assign(few=(COHORT.index % 40 == 0) * 1, X1=COHORT.X1 + 2 * (1 - COHORT.S))
    names = {"A": {0: "Placebo", 1: "Drug"}, "few": ("Rare", {0: "No", 1: "Yes"}), "X1": "Age"}
    plain = dr(frame, "X1", by="few")
    fit = plain.labelled(names)
    warnings = text(fit).partition("WARNING")[2].partition("Estimate:")[0]
    assert "of subgroup 'Yes' of 'Rare'" in warnings and "'Age'" in warnings
    assert "'X1'" in text(plain) and "'X1'" not in warnings and fit.notes == plain.notes
    guessed = dr(COHORT.assign(A=COHORT.A.map({0: "u", 1: "v"}))).labelled({"A": {"u": "Usual"}})
    assert "taken to be 'u'" in text(guessed.summary())  # which is what reference= needs


def test_a_level_that_is_no_name_has_its_column():
    fit = timed(FOLLOWED.assign(old=(FOLLOWED.X1 > 0) * 1), by="old")
    named = fit.labelled({"old": {0: "Young", 1: "Old"}, "A": {0: "Placebo", 1: "Drug"}})
    for result, first in ((fit, "old = 0: Arm 0"), (named, "Young: Placebo")):
        assert result.plot("curves").get_legend().get_texts()[0].get_text() == first
        assert result.summary().table("follow_up").to_frame().iloc[0, 0] == first


def test_a_trial_whose_arms_are_blinded_is_no_single_arm():
    table = COHORT.transport.weights(participation="S ~ X1").summary().table("ess")
    assert table.to_frame()[""].tolist() == ["Trial"]


def test_a_tables_note_says_to_whom_a_labelled_target_was_restricted():
    table = dr(COHORT, eligible="X1 > -1").labelled({"target": "Ohio"}).summary().table("estimates")
    assert "estimates are for Ohio, restricted to those with X1 above -1." in text(table)


def test_a_time_has_only_the_unit_that_is_its_own():
    frame = FOLLOWED.copy()
    frame.attrs["variable_labels"] = {"time": "Follow-up, months"}
    assert cells(timed(frame))[""].tolist() == ["1 month", "12 months"]
    summary = timed(frame).summary()
    assert "Median, months (95% CI)" in summary.table("medians").to_frame()
    assert "Longest follow-up, months" in summary.table("follow_up").to_frame()
    rescaled = timed(frame, "Surv(time / 12, status > 0)", times=1)
    assert cells(rescaled)[""].tolist() == ["Time 1"]


def test_a_cause_of_interest_goes_by_its_label():
    names = {"status": {1: "relapse", 2: "death"}, "outcome": "first event"}
    fit = timed(outcome="Surv(time, status)", cause=1).labelled(names)
    assert fit.plot("curves").get_ylabel() == "Risk from relapse (first event), %"
    assert "risk from relapse" in text(fit.summary().table("medians"))


def test_clusters_go_by_their_label():
    shown = text(dr(COHORT, cluster="site").labelled({"site": "Hospital"}).summary())
    assert shown.count("by Hospital") == 2 and "by site" not in shown


def test_one_study_has_no_separate_target():
    gaps = COHORT.assign(X2=COHORT.X2.mask(COHORT.index % 8 == 0))
    alone = gaps.query("S == 1").transport.ate(
        treatment="A ~ X2", outcome="Y ~ X2", missing=Impute(2, 1)
    )
    assert "within each arm" in methods(alone) and "target" not in methods(alone)
    calibrated = TRIAL.transport.ate(treatment="A ~ X2", outcome="Y ~ X2", weighting="calibration")
    assert "target" not in methods(calibrated)
    assert "separately in the target" in methods(dr(gaps, missing=Impute(2, 1)))


def test_an_arm_has_its_column_only_if_it_needs_it():
    def header(levels, labels):
        frame = TRIAL.assign(A=pd.Categorical.from_codes(TRIAL.A.astype(int), levels))
        fit = frame.transport.ate(treatment="A ~ X1", outcome="Y ~ X1", reference=levels[0])
        return cells(fit.labelled(labels)).columns[1]

    assert header(["Continued", "Quit"], {}) == "Quit, n"
    assert header([0, 1], {}) == "A = 1, n"
    assert header(["No", "Yes"], {"A": "Quit smoking"}) == "Quit smoking: Yes, n"


def test_a_name_that_looks_like_arithmetic_stays_a_name():
    fit = COHORT.rename(columns={"Y": "CD4-count"}).transport.iow(
        participation="S ~ X1", treatment="A", outcome="CD4-count"
    )
    assert "means of CD4-count in" in text(fit)


@pytest.mark.parametrize("key", ["column_names_to_labels", "variable_labels"])
def test_a_files_labels_are_the_default_names(key):
    frame = COHORT.assign(target=COHORT.X3)
    frame.attrs[key] = {"Y": "Score", "X1": "Age", "X2": None, "target": "Goal", "A": "Arm"}
    frame.attrs[key] |= {"X3": "Twin", "region": "Twin"}
    fit = pickle.loads(pickle.dumps(dr(frame, by="region")))
    assert "means of Score in the target population" in methods(fit)
    assert "Age, X2, X3 and region" in methods(fit) and "Score" in text(fit.overall())
    assert "Years, X2" in methods(fit.labelled({"X1": "Years"}))
    pd.testing.assert_frame_equal(fit.balance(), dr(COHORT, by="region").balance())


def test_a_rate_shows_its_person_time():
    frame = COHORT.assign(weeks=2.0 + COHORT.index % 3)
    fit = dr(frame, outcome="event ~ X1 + offset(log(weeks))")
    arm = frame.query("S == 1 and A == 1")
    expected = f"{arm.event.sum():,.0f}/{arm.weeks.sum():,.0f} ({len(arm)})"
    assert cells(fit)["A = 1, events / person-time (n)"].tolist() == [expected]
    assert "event per person-week" in text(fit) and expected in text(fit)


def test_with_two_scales_the_p_value_says_whose_it_is():
    fit = dr(COHORT, outcome="event ~ X1")
    table = cells(fit, scale=["ratio", "difference"])
    p = fit.tidy(scale="ratio").p_value.iloc[-1]
    assert table["p (risk ratio)"][0] == (f"{p:.3f}" if p >= 0.001 else "<0.001")
    assert cells(fit).columns[-1] == "p"


def test_groups_that_do_not_vary_have_no_smd():
    shown = text(dr(COHORT, eligible="region != 'east'").summary())
    assert "no overlap" in shown and " inf " not in shown


def test_only_what_an_alarm_concerns_is_marked():
    frame = COHORT.assign(few=np.where(COHORT.index % 40 == 0, "rare", "usual"))
    fit = dr(frame, "X1", by="few")
    assert {note.about.subgroup for note in fit.notes if note.code == "tiny_ess"} == {"rare"}
    labels = ["few", "rare\u2020", "usual", "Overall"]
    table = fit.summary().table("estimates")
    assert table.to_frame()[""].str.strip().tolist() == labels
    assert "\u2020 The data cannot support" in text(table)
    assert [label.get_text().strip() for label in fit.plot().get_yticklabels()] == labels
    assert any(t.get_text().startswith("\u2020 The data") for t in fit.plot().texts)
    assert "\u2020" not in text(fit.overall().summary())
    both = combine({"Subgroups": fit, "Everyone": dr(frame, "X1")})
    assert cells(both)[""].str.count("\u2020").sum() == 1


@pytest.mark.parametrize("name", ["robustness", "medians", "drivers"])
def test_every_table_of_estimates_has_the_mark(name):
    is_rare = FOLLOWED.groupby(["S", "A"], dropna=False).cumcount() < 8
    frame = FOLLOWED.assign(few=np.where(is_rare, "rare", "usual"))
    table = timed(frame, by="few", times=6).summary().table(name)
    marked = [label for label in table.to_frame()[""] if "\u2020" in label]
    assert len(marked) == (3 if name == "medians" else 1) and "usual" not in "".join(marked)
    assert text(table).endswith("\u2020 The data cannot support this estimate.")


def test_an_indirect_comparison_is_marked_for_an_alarm_on_either_side():
    target = COHORT.query("S == 0")
    ours, theirs = TRIAL.iloc[::2], TRIAL.iloc[1::2].eval("A = 2 * A").eval("X1 = X1 - 4")
    call = {"population": target, "participation": "~ X1", "treatment": "A", "outcome": "Y ~ X1"}
    sound, unsound = ours.transport.dr(**call), theirs.transport.dr(**call)
    for comparison in (sound.indirect(unsound), unsound.indirect(sound)):
        for shown in (comparison, combine({"Base": comparison})):
            assert cells(shown)[""].str.endswith("\u2020").tolist() == [False, False, True]
            assert "\u2020 The data" in text(shown.summary().table("estimates"))
            assert "\u2020 The data" in text(shown.summary().table("robustness"))


def test_an_alarm_spares_the_unadjusted_estimate():
    fit = dr(COHORT.assign(X1=COHORT.X1 + 4 * (1 - COHORT.S)), "X1")
    marked = fit.summary().table("comparison").to_frame().Estimator.str.endswith("\u2020")
    assert not marked[0] and marked[1:].all()
    drawn = [label.get_text().endswith("\u2020") for label in fit.plot().get_yticklabels()]
    assert drawn == marked.tolist() and "1 vs 0\u2020" in text(fit)


def test_thresholds_are_named_by_the_levels_that_they_include():
    fit = graded()
    assert cells(fit)[""].tolist() == ["At most 0", "At most 1", "At most 2"]
    expected = ["Death", "Death or Worse", "Death through Stable"]
    assert cells(fit.labelled(GRADES))[""].tolist() == expected


@pytest.mark.parametrize("scale", ["difference", "superiority"])
def test_a_levels_share_is_the_weighted_risk_of_that_level(scale):
    call = {"participation": "S ~ X1", "treatment": "A", "by": "region"}
    fit = GRADED.transport.iow(**call, outcome="grade", family="ordinal", scale=scale)
    shares, errors = level_shares(fit._analysis.estimates)
    for level in range(4):
        frame = GRADED.assign(at=(GRADED.grade == level).where(GRADED.S == 1) * 1.0)
        risks = frame.transport.iow(**call, outcome="at").tidy().query("term == 'mean'")
        np.testing.assert_allclose(shares[:, level].ravel(), risks.estimate, atol=1e-9)
        np.testing.assert_allclose(errors[:, level].ravel(), risks.std_error, atol=1e-9)
    treated = GRADED.query("S == 1 and A == 1 and region == 'east'")
    row = list(fit.labelled(GRADES).summary().table("levels").to_frame().iloc[2])
    assert row[0].strip() == "Worse" and row[1] == f"{(treated.grade == 1).sum()}/{len(treated)}"
    assert row[2] == f"{shares[0, 1, 1]:.1%} ({100 * errors[0, 1, 1]:.1f})"


@pytest.mark.parametrize("scale", ["odds_ratio", "superiority"])
def test_levels_of_several_trials_and_imputations(scale):
    frame = GRADED.assign(study=GRADED.index % 2, X2=GRADED.X2.mask(GRADED.index % 9 == 0))
    fit = graded(frame, trials="study", missing=Impute(2, 1), scale=scale)
    rows = levels_table(fit._analysis).rows
    assert [row[0] for row in rows[::5]] == ["study = 0", "study = 1", "All trials pooled"]
    assert sum(float(row[2].partition("%")[0]) for row in rows[-4:]) == pytest.approx(100, abs=0.2)
    assert levels_table(dr(COHORT)._analysis) is None


@pytest.mark.parametrize("scales", [("difference", "superiority"), ("superiority", "odds_ratio")])
def test_an_ordinal_result_restated_prints_the_counts_of_its_new_scale(scales):
    frame = COHORT.assign(level=pd.qcut(COHORT.Y, 3, labels=False))
    first, second = (dr(frame, outcome="level ~ X1", family="ordinal", scale=s) for s in scales)
    restated = first.summary(scale=scales[1]).table("estimates")
    assert text(restated) == text(second.summary().table("estimates"))
