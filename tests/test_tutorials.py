"""Each tutorial runs, and finds its simulation's truth or a value computed without the package."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from common import ROOT
from scipy.optimize import brentq, root
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tutorial(name):
    """Run a tutorial, and return its variables."""
    return runpy.run_path(str(ROOT / "tutorials" / f"{name}.py"))


def effect(fit):
    """The row of a result's last contrast."""
    return fit.tidy().iloc[-1]


def covers(row, truth):
    return row.conf_low < truth < row.conf_high


def step_at(times, heights, horizon):
    return heights[times <= horizon][-1]


def cox_ratio(time, died, treated, weight=1.0):
    """The hazard ratio of the treated, as the root of Cox's weighted score with Breslow's ties."""
    order = np.argsort(np.asarray(time))
    weight = np.broadcast_to(weight, len(time))
    time, died, treated, weight = (np.asarray(v)[order] for v in (time, died, treated, weight))
    first_tied = np.searchsorted(time, time[died])
    on_drug, on_control = (
        (weight * arm)[::-1].cumsum()[::-1][first_tied] for arm in (treated, ~treated)
    )
    return brentq(
        lambda r: weight[died] @ (treated[died] - r * on_drug / (r * on_drug + on_control)), 0.1, 9
    )


def drug_ratio(rows, drug):
    return cox_ratio(rows.months, rows.died, rows.arm == drug)


def calibrated_effect(nsw, cps):
    """NSW's effect on earnings, with each arm tilted to the eligible CPS men's means."""
    rule = "black == 1 and educ <= 12 and re75 < 5000 and 17 <= age <= 45"
    terms = ["age", "square", "educ", "marr", "re75"]
    nsw, cps = (f.query(rule).assign(square=lambda d: d.age.astype(float) ** 2) for f in (nsw, cps))
    target = cps[terms].astype(float)

    def tilted_mean(arm):
        x = ((arm[terms] - target.mean()) / target.std()).to_numpy(float)
        tilt = root(lambda b: x.T @ np.exp(x @ b), np.zeros(len(terms))).x
        return np.average(arm.re78, weights=np.exp(x @ tilt))

    return tilted_mean(nsw.query("treat == 1")) - tilted_mean(nsw.query("treat == 0"))


def test_every_tutorial_is_tested():
    tests = Path(__file__).read_text("utf-8")
    names = [path.stem for path in (ROOT / "tutorials").glob("*.py")]
    assert [name for name in names if f'tutorial("{name}")' not in tests] == []


def test_the_quickstart_is_entropy_balancing():
    run = tutorial("quickstart")  # a linear model of the balanced terms adds nothing to the weights
    expected = calibrated_effect(run["trial"], run["survey"])
    assert effect(run["fit"]).estimate == pytest.approx(expected, rel=1e-5)


def test_poor_overlap_is_mended_by_a_rule_and_not_by_a_cap():
    run = tutorial("poor_overlap")
    assert run["whole"].ess().ess.min() < 2 < run["capped"].ess().ess.min()
    for fit in (run["whole"], run["capped"]):
        assert "cannot support" in str(fit)
    expected = calibrated_effect(run["nsw"], run["cps"])
    assert effect(run["fit"]).estimate == pytest.approx(expected, rel=1e-5)


def test_the_att_recovers_the_experiment():
    run = tutorial("att_benchmark")
    arms = run["nsw"].re78.astype(float).groupby(run["nsw"].treat)
    benchmark = arms.mean()[1] - arms.mean()[0]
    assert effect(run["experiment"]).estimate == pytest.approx(benchmark)
    assert effect(run["experiment"]).std_error == pytest.approx(np.hypot(*arms.sem()), rel=0.01)

    contrasts = run["fit"].compare().query("term == 'difference'").set_index("estimator")
    assert contrasts.estimate["crude"] < 0
    assert all(covers(row, benchmark) for row in contrasts.drop("crude").itertuples())
    for row in run["rows"].values():
        assert row.std_error == pytest.approx(run["rows"]["bootstrap"].std_error, rel=0.15)


def test_each_design_finds_its_own_target_s_effect():
    run = tutorial("designs")
    cohort, nested = run["cohort"], run["nested"]
    for fit, people in (
        (nested["trial"], run["trial"]),
        (nested["nonparticipants"], cohort[~cohort.S]),
        (nested["all"], cohort),
        (run["to_sample"], run["sample"]),
        (run["to_everyone"], cohort),
    ):
        assert effect(fit).estimate == pytest.approx(1 + people.age.mean(), abs=0.1)
    outside = cohort.age[~cohort.S]
    truths = 1 + outside.groupby(outside > 0).mean()
    subgroups = run["fit"].tidy().query("term == 'difference'")
    assert list(subgroups.estimate) == pytest.approx(list(truths), abs=0.1)


def test_two_stages_find_the_truth_and_dropping_rows_does_not():
    run = tutorial("two_stage")
    assert covers(effect(run["fit"]), 1)
    assert covers(effect(run["known"]), 1)
    assert effect(run["dropped"]).conf_low > 1


def test_the_survey_finds_the_truth():
    found = effect(tutorial("survey")["fit"])
    assert covers(found, -7)
    assert not covers(found, -7 - 0.8 * (26.8 - 29))  # the effect at the trial's own mean BMI


def test_a_published_table_gives_what_its_rows_give():
    run = tutorial("published_table")
    from_table, from_rows = effect(run["fit"]), effect(run["to_rows"])
    assert from_table.estimate == pytest.approx(from_rows.estimate, rel=0.01)
    assert from_table.std_error == pytest.approx(from_rows.std_error, rel=0.02)
    assert effect(run["with_spread"]).std_error > from_table.std_error


def test_survival_agrees_with_kaplan_meier_cox_and_aalen_johansen():
    run = tutorial("survival")
    gbsg, pbc = run["gbsg"], run["pbc"]
    unadjusted = "estimator == 'trial' and term == 'mean'"
    rows = run["survival"].compare().query(unadjusted)
    assert len(rows) == 4
    for row in rows.itertuples():
        arm = gbsg[gbsg.hormon == row.treatment]
        curve = SurvfuncRight(arm.years, arm.status)
        assert row.estimate == pytest.approx(step_at(curve.surv_times, curve.surv_prob, row.time))

    weighted = cox_ratio(gbsg.years, gbsg.status == 1, gbsg.hormon == 1, run["ratio"].weights)
    assert effect(run["ratio"]).estimate == pytest.approx(weighted)

    risks = run["risk"].compare().query(unadjusted).set_index("treatment").estimate
    for drug, arm in pbc.groupby("trt"):
        curve = CumIncidenceRight(arm.years.to_numpy(), arm.status.to_numpy())
        assert risks[drug] == pytest.approx(step_at(curve.times, curve.cinc[1], 5))


def test_two_equal_drugs_differ_only_before_matching():
    run = tutorial("indirect")
    theirs = run["theirs"]
    printed = cox_ratio(theirs.years, theirs.status, theirs.arm == "rival")
    assert run["printed"].estimate == round(printed, 2)
    assert run["comparison"].compare().conf_low[0] > 1  # unadjusted
    assert covers(effect(run["comparison"]), 1)
    assert covers(effect(run["by_hazards"]), 1)
    assert covers(effect(run["unanchored"]), 0)


def test_the_submission_finds_the_simulation_s_truth(tmp_path):
    run = tutorial("submission")
    hidden, table, printed = run["hidden"], run["table"], run["printed"]
    assert table.means["age"] == round(hidden.age.mean(), 1)  # the paper is the hidden trial's
    assert table.medians["crp"] == round(hidden.crp.median(), 2)
    assert printed.estimate == round(drug_ratio(hidden, "rival"), 2)

    # Each drug against placebo among very many of the rival's people.
    ours, rival = (run["simulate"](200_000, 62, *drug) for drug in (("ours", 0.5), ("rival", 0.15)))
    truth = drug_ratio(ours, "ours") / drug_ratio(rival, "rival")
    found = run["scenarios"].tidy().set_index("analysis")
    covered = (found.conf_low < truth) & (truth < found.conf_high)
    assert list(found.index[~covered]) == ["Without age"]
    assert run["base_case"].compare().conf_low[0] > truth  # unadjusted
    assert found.estimate["Rebuilt curve"] == pytest.approx(found.estimate["Base case"], abs=0.01)

    for median in run["from_curves"].quantiles().query("estimator != 'trial'").itertuples():
        true_median = np.median(ours.months[ours.arm == median.treatment])  # before any censoring
        assert median.conf_low < true_median < median.conf_high
    assert "Outcome model" in (tmp_path / "submission.html").read_text("utf-8")
