"""The diagnostics' notes tell their cause by a code, and say whom they concern."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

from pdtransport import Moments, Survey, TransportWarning
from pdtransport.notes import About


def cohort(shift=0.0):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"S": np.repeat([1, 0], 400), "A": np.tile([0, 1], 400)})
    frame["x"] = rng.normal(size=800) + shift * (1 - frame.S)
    return frame.assign(Y=frame.x + rng.normal(size=800))


def notes_of(fit, code):
    return [note for note in fit.notes if note.code == code]


def test_a_tiny_arm_is_named_with_its_subgroup():
    frame = cohort().assign(sex="M")
    frame.loc[[*range(0, 200, 2), 1, 3, 5, 7, 9, *range(400, 600)], "sex"] = "F"
    with pytest.warns(TransportWarning):
        fit = frame.transport.iow(participation="S ~ x + sex", treatment="A", outcome="Y", by="sex")
    (note,) = notes_of(fit, "tiny_ess")
    assert note.about == About(arm=1, subgroup="F")
    assert note.fields["n"] == 5


@pytest.mark.parametrize(("shift", "code"), [(1.5, "extrapolation"), (3, "extreme_extrapolation")])
def test_the_code_of_extrapolation_tells_an_alarm_from_a_warning(shift, code):
    with pytest.warns(TransportWarning):
        fit = cohort(shift).transport.om(participation="S", treatment="A", outcome="Y ~ x")
    (note,) = notes_of(fit, code)
    assert note.fields["covariates"] == ("x",)
    assert note.fields["smd"] == pytest.approx(shift, abs=0.3)


def test_few_clusters_in_the_target_are_counted():
    frame = cohort().assign(site=np.append(np.arange(400), 400 + np.arange(400) % 3))
    with pytest.warns(TransportWarning):
        fit = frame.transport.iow(participation="S ~ x", treatment="A", outcome="Y", cluster="site")
    (note,) = notes_of(fit, "too_few_target_units")
    assert note.fields["n"] == 3
    assert "only 3 clusters for the target, too few" in note


def to_target(population, **options):
    call = {"participation": "~ x", "treatment": "A", "outcome": "Y ~ x"} | options
    return cohort().query("S == 1").transport.dr(population=population, **call)


def few_in_target(fit):
    return [(n.code, n.fields["n"]) for n in fit.notes if n.code.endswith("few_target_units")]


@pytest.mark.parametrize(
    ("rows", "variance", "code"),
    [
        (1, "sandwich", "too_few_target_units"),
        (4, "small_sample", "too_few_target_units"),
        (5, "sandwich", "few_target_units"),
        (19, "sandwich", "few_target_units"),
        (19, "small_sample", None),
        (20, "sandwich", None),
    ],
)
def test_few_independent_rows_in_the_target_are_counted(rows, variance, code):
    fit = to_target(pd.DataFrame({"x": np.linspace(-1, 1, rows)}), variance=variance)
    assert few_in_target(fit) == ([(code, rows)] if code else [])
    assert not any("PSU" in note or "cluster" in note for note in fit.notes)


def test_a_subgroup_with_few_of_the_target_s_rows_is_named():
    frame = cohort().assign(sex=np.where(np.arange(800) % 400 < 200, "F", "M")).iloc[:603]
    fit = frame.transport.iow(participation="S ~ x + sex", treatment="A", outcome="Y", by="sex")
    (note,) = notes_of(fit, "too_few_target_units")
    assert (note.about, note.fields["n"]) == (About(subgroup="M"), 3)


def test_few_rows_are_no_fault_where_the_target_has_many_people():
    three = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "people": 200})
    assert not few_in_target(to_target(three, counts="people"))
    assert not few_in_target(to_target(Moments({"x": 0.2}, n=300)))
    nested = cohort().iloc[:403].transport
    assert not few_in_target(
        nested.dr(participation="S ~ x", treatment="A", outcome="Y ~ x", target="all")
    )


def test_a_survey_is_not_told_to_use_survey():
    frame = cohort().assign(psu=np.arange(800) % 3, w=10.0)
    fit = frame.loc[frame.S == 1, ["x", "A", "Y"]].transport.iow(
        participation="~ x",
        treatment="A",
        outcome="Y",
        population=frame[frame.S == 0],
        survey=Survey("w", psu="psu"),
    )
    (note,) = (note for note in fit.notes if "PSUs" in note)
    assert note.code == "too_few_target_units" and "use survey=" not in note


def test_learners_are_not_told_only_to_use_a_variance_that_they_refuse():
    frame = cohort().assign(site=np.arange(800) % 15)
    call = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x", "cluster": "site"}
    fit = frame.transport.dr(**call, learners={"outcome": LinearRegression()}, seed=1)
    assert "formulas in place of learners" in notes_of(fit, "few_units")[0]
    assert "learners" not in notes_of(frame.transport.dr(**call), "few_units")[0]


def test_a_spread_that_the_weights_do_not_match():
    frame = cohort().eval("x = x * (0.5 + 0.5 * S)")
    call = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
    fit = frame.transport.dr(**call)
    (note,) = notes_of(fit, "variance_ratio")
    assert note.fields["ratio"] == fit.balance().query("group != 'trial'").variance_ratio.max()
    assert not notes_of(frame.transport.om(**call), "variance_ratio")
    assert not frame.transport.dr(**call | {"participation": "S ~ x + I(x^2)"}).notes


def test_a_published_sd_that_is_not_matched():
    trial = cohort().query("S == 1")
    table = Moments({"x": 0}, sds={"x": 0.5}, n=300)
    fit = trial.transport.iow(population=table, participation="~ x", treatment="A", outcome="Y")
    assert "Match its SD" in notes_of(fit, "variance_ratio")[0]


def test_a_long_tail_does_not_raise_the_variance_ratio_by_chance():
    far, warned = 0, 0
    for seed in range(30):
        frame = cohort().assign(x=np.random.default_rng(seed).lognormal(size=800))
        fit = frame.transport.weights(participation="S ~ x", treatment="A")
        far += not fit.balance().variance_ratio.between(0.5, 2).all()
        warned += len(notes_of(fit, "variance_ratio"))
    assert far > 5 and warned == 0


def test_imbalance_is_only_a_note_for_an_estimator_without_weights():
    frame = cohort().eval("x = x * (0.5 + 0.5 * S)")
    call = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x + I(x^2)"}
    assert notes_of(frame.transport.dr(**call), "imbalance")
    assert [note.code for note in frame.transport.om(**call).notes] == ["unused_imbalance"]


@pytest.mark.parametrize(("rows", "code"), [(18, "small_ess"), (28, "modest_ess")])
def test_an_arm_that_is_merely_small(rows, code):
    fit = cohort().head(2 * rows).transport.ate(treatment="A", outcome="Y", estimator="ipw2")
    assert notes_of(fit, code)[0].fields["ess"] == pytest.approx(rows)
