"""The arms keep the caller's labels, and a guess at the reference is said."""

import warnings

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, codes, dr, effect, refused, warned

from pdtransport import TransportWarning

TRIAL = COHORT.query("S == 1")
ONE_STUDY = {"treatment": "A ~ X1", "outcome": "Y ~ X1"}


def labelled(frame, control, treated):
    return frame.assign(A=frame.A.map({0: control, 1: treated}))


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        (0, -1),
        (1, 2),
        (False, True),
        ("Placebo", "Aspirin"),
        ("usual_control", "drug"),
        ("No drug", "Drug"),
        ("a", "b"),
        ("N", "Y"),
        ("nab-p", "novel"),
    ],
)
def test_the_default_reference_and_the_user_s_labels(control, treated):
    row = effect(dr(labelled(COHORT, control, treated)))
    assert (row.treatment, row.reference) == (treated, control)
    assert row.estimate == pytest.approx(0.80647, abs=1e-5)


def test_the_first_category_is_the_reference():
    frame = labelled(COHORT, "z", "a").astype({"A": pd.CategoricalDtype(["z", "a"])})
    assert effect(dr(frame)).reference == "z"
    with warned("'placebo' looks like the control"):
        assert (
            effect(dr(labelled(COHORT, "placebo", "drug").astype({"A": "category"}))).reference
            == "drug"
        )


@pytest.mark.parametrize("method", ["att", "atc"])
def test_att_and_atc_ask_when_labels_leave_the_control_open(method):
    def run(frame, **options):
        return effect(
            getattr(frame.transport, method)(treatment="A ~ X1", outcome="Y ~ X1", **options)
        )

    for frame in (
        labelled(TRIAL, "surgery", "drug"),
        labelled(TRIAL, "control", "active").astype({"A": "category"}),
    ):
        with refused("reference="):
            run(frame)
    assert run(labelled(TRIAL, "surgery", "drug"), reference="surgery").estimate == pytest.approx(
        run(TRIAL).estimate
    )


def test_att_with_three_arms_asks_for_the_treated():
    with refused("focal="):
        TRIAL.transport.att(treatment="arm ~ X1", outcome="Y_arm ~ X1")


def test_three_numeric_arms_in_a_model_that_spans_them_are_flagged():
    frame = COHORT.assign(A=COHORT.arm.map({"placebo": 0, "low": 1, "high": 2}))
    with warned("onto a line"):
        dr(frame, outcome="Y_arm ~ A + X1")


def test_arms_named_by_letters_are_not_merged_as_yes_and_no():
    frame = COHORT.assign(A=COHORT.arm.map({"placebo": "F", "low": "N", "high": "T"}))
    assert list(dr(frame).vcov().index) == ["F", "N", "T"]


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        ("no treatment", "drug"),
        ("Placebo arm", "Drug arm"),
        ("placebo", "drug + placebo"),
        ("Control group", "Inhaled NO"),
        ("control", "NO 20 ppm"),
        ("2: placebo", "1: drug"),
        ("usual care", "yoga"),
    ],
)
def test_a_whole_label_names_the_control_without_a_warning(control, treated):
    with warnings.catch_warnings():
        warnings.simplefilter("error", TransportWarning)
        fit = labelled(TRIAL, control, treated).transport.ate(**ONE_STUDY)
    assert_same(fit, TRIAL.transport.ate(**ONE_STUDY))


@pytest.mark.parametrize(
    ("labels", "taken"),
    [
        (("usual care", "tight control"), "tight control"),
        (("Nitrogen", "Inhaled NO"), "Inhaled NO"),
        (("Air", "NO"), "NO"),
        (("surgery", "drug"), "drug"),
        (("sham", "active"), "active"),
    ],
)
def test_any_other_text_is_a_guess_that_keeps_its_sign_and_warns(labels, taken):
    with warned(f"taken to be {taken!r}.*reference="):
        assert effect(labelled(TRIAL, *labels).transport.ate(**ONE_STUDY)).reference == taken


def test_a_guess_that_decides_the_target():
    with refused("reference="):
        labelled(TRIAL, "usual care", "tight control").transport.att(**ONE_STUDY)
    for labels in (("vehicle control", "active"), (1, 2)):
        with warned("who the ATT is about"):
            assert_same(
                labelled(TRIAL, *labels).transport.att(**ONE_STUDY),
                TRIAL.transport.att(**ONE_STUDY),
            )


def test_focal_settles_two_arms():
    frame = labelled(TRIAL, "usual care", "tight control")
    assert_same(
        frame.transport.att(**ONE_STUDY, focal="tight control"), TRIAL.transport.att(**ONE_STUDY)
    )
    assert effect(TRIAL.transport.att(**ONE_STUDY, focal=0)).estimate == pytest.approx(
        -effect(TRIAL.transport.atc(**ONE_STUDY)).estimate
    )


@pytest.mark.parametrize("ordered", [True, False])
def test_an_arrow_dictionary_keeps_its_order(ordered):
    pa = pytest.importorskip("pyarrow")
    frame = (
        labelled(TRIAL, "v", "u")
        .sort_values("A")
        .astype({"A": pd.CategoricalDtype(["v", "u"], ordered)})
    )
    arrow = pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)
    assert_same(arrow.transport.ate(**ONE_STUDY), TRIAL.transport.ate(**ONE_STUDY))


def test_tuples_as_labels():
    frame = labelled(COHORT, ("drug", 0), ("drug", 10))
    frame["region"] = list(zip(frame.region, frame.region, strict=True))
    fit = dr(frame, by="region", reference=("drug", 0), cluster="site")
    assert_same(fit, dr(COHORT, by="region", cluster="site"))
    assert effect(fit).treatment == ("drug", 10)
    assert "('drug', 10) vs" in str(fit.summary())
    for table in (fit.balance(), fit.ess(), fit.heterogeneity(), fit.vcov(), fit.influence()):
        assert len(table)
    assert dr(frame).vcov().shape == (2, 2)


def in_arms(control, treated, dtype=object):
    return labelled(TRIAL, control, treated).astype({"A": dtype}).transport


@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_no_reflow_device_is_not_taken_for_the_control_in_silence(dtype):
    study = in_arms("standard care", "no-reflow device", dtype)
    with refused("reference="):
        study.att(**ONE_STUDY)
    with warned("'standard care' looks like the control"):
        study.ate(**ONE_STUDY)


@pytest.mark.parametrize(
    ("control", "treated", "dtype", "guessed"),
    [
        ("drug", "surgery", "category", True),
        ("no treatment", "usual care", object, True),
        ("no statin", "atorvastatin", object, False),
        ("no-touch technique", "stent", object, True),
        ("control", "drug", "category", False),
        ("surgery", "drug", pd.CategoricalDtype(["surgery", "drug"]), False),
        ("high", "low", pd.CategoricalDtype(["high", "low"], ordered=True), False),
    ],
)
def test_a_guess_at_the_reference_warns(control, treated, dtype, guessed):
    fit = in_arms(control, treated, dtype).ate(**ONE_STUDY)
    assert effect(fit).reference == control
    assert ("reference_guessed" in codes(fit)) == guessed


@pytest.mark.parametrize("letters", ["TY", "FN"])
def test_letters_that_are_not_a_yes_and_a_no_leave_the_reference_a_guess(letters):
    fit = dr(labelled(COHORT, *letters))
    assert effect(fit).reference == letters[0] and "reference_guessed" in codes(fit)


def test_known_probabilities_allow_for_the_assignment_of_whole_clusters():
    site = np.repeat(np.arange(30), [70, 40] * 15)
    frame = pd.DataFrame({"site": site, "A": site % 2, "Y": np.sin(np.arange(len(site)))})

    def doubted(prob, **options):
        call = {"treatment": "A", "outcome": "Y", "estimator": "ipw2", "treatment_prob": prob}
        return "treatment_prob_mismatch" in codes(frame.transport.ate(**call, **options))

    assert doubted(0.5) and not doubted(0.5, cluster="site")
    assert doubted(0.9, cluster="site")
    frame["site"] = frame.index % 30  # each now has both arms
    assert doubted(0.5, cluster="site")
