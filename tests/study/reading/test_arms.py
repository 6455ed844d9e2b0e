import pandas as pd
import pytest
from common import COHORT, dr, effect, refused, warned

TRIAL = COHORT.query("S == 1")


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


def test_three_numeric_arms_in_a_pooled_model_are_flagged():
    frame = COHORT.assign(A=COHORT.arm.map({"placebo": 0, "low": 1, "high": 2}))
    with warned("onto a line"):
        dr(frame, outcome="Y_arm ~ A + X1")


def test_arms_named_by_letters_are_not_merged_as_yes_and_no():
    frame = COHORT.assign(A=COHORT.arm.map({"placebo": "F", "low": "N", "high": "T"}))
    assert list(dr(frame).vcov().index) == ["F", "N", "T"]
