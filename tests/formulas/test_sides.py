"""Names, Surv(), offsets, rules, and the models that span the arms."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from common import refused
from spans import PEOPLE, matrix_of

from pdtransport.formulas.formula import (
    condition,
    left_side,
    right_side,
    survival_side,
    variable_names,
)
from pdtransport.notes import Notes
from pdtransport.study.reading.frames import Frames
from pdtransport.study.rows.rules import evaluate_rule

FRAMES = Frames(PEOPLE, None, Notes())
COLUMNS = FRAMES.columns


def values(expression):
    return FRAMES.evaluate(expression, np.arange(len(PEOPLE)))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Y ~ splines::ns(Age, df = 3) * `a b` + .", ("Y", "Age", "a b")),
        ("Surv(days, event = died == T) ~ offset(log(pi * w))", ("days", "died", "w")),
        ("~ C(g, contr.sum) + C(h, sum) + cut(x, c(0, Inf)) + np.log(x)", ("g", "h", "x")),
        ("age.clip(0) > weighted.mean(a.b, w) & !is.na(Q('c'))", ("age", "a.b", "w", "c")),
        ("Y ~ (age", ()),
        ("blood pressure", ()),
        ("", ()),
    ],
)
def test_variable_names(text, names):
    assert variable_names(text) == names


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_names_in_either_unicode_form(form):
    names = tuple(unicodedata.normalize(form, n) for n in ("âge", "がん", "나이", "उम्र"))
    assert variable_names("~ " + "+".join(names)) == names


@pytest.mark.parametrize(
    "side",
    [
        "Surv(age / 2, k == 2)",
        "survival::Surv(event = k == 2, time = age / 2)",
        "Surv(age / 2, event = k == 2, type = 'right')",
    ],
)
def test_survival_side(side):
    time, status = survival_side(f"{side} ~ sex", COLUMNS)
    assert (values(time) == PEOPLE.age / 2).all() and (values(status) == (PEOPLE.k == 2)).all()
    with refused("left of the outcome"):
        left_side(f"{side} ~ sex", COLUMNS)


def test_other_left_sides_are_no_survival_sides():
    assert [survival_side(f, COLUMNS) for f in ("Y", "log(Y) ~ age", "~ age")] == [None] * 3


@pytest.mark.parametrize(
    ("side", "reason"),
    [
        ("Surv(age)", "censored"),
        ("Surv(bmi, age, b)", "start and a stop"),
        ("Surv(bmi, age, type = 'interval2')", "right-censored"),
        ("Surv(age, status = b)", "no argument 'status'"),
    ],
)
def test_other_kinds_of_surv(side, reason):
    with refused(reason):
        survival_side(f"{side} ~ 1", COLUMNS)


@pytest.mark.parametrize(
    ("offsets", "label", "exposure"),
    [
        ("offset(log(age))", "age", PEOPLE.age),
        ("stats::offset(log(age / 12))", "age / 12", PEOPLE.age / 12),
        ("offset(log(age)) + offset(log(age))", "age", PEOPLE.age),
        ("offset(log(age, 2))", "exp(log(age, 2))", np.exp(np.log2(PEOPLE.age))),
        (
            "offset(log(age + 1)) + offset(k)",
            "(age + 1) * exp(k)",
            (PEOPLE.age + 1) * np.exp(PEOPLE.k),
        ),
    ],
)
def test_offsets(offsets, label, exposure):
    terms = right_side(f"Y ~ sex + {offsets}", COLUMNS, ())
    assert terms.labels == ("sex",) and len(terms.expressions) == 1
    assert terms.columns[:2] == ("sex", "age")
    assert (terms.exposure.label, terms.exposure.is_column) == (label, label == "age")
    np.testing.assert_allclose(values(terms.exposure), exposure)
    assert right_side("Y ~ sex", COLUMNS, ()).exposure is None


GAPS = pd.DataFrame(
    {
        "age": [40, 60, None, None, 60],
        "sex": ["F", None, "M", "F", "M"],
        "smokes": pd.array([None, True, False, None, True], dtype="boolean"),
        "empty": np.nan,
    }
)


def judged(rule):
    frames = Frames(GAPS, None, Notes())
    true, unknown = evaluate_rule(condition(rule, frames.columns), frames, np.arange(5))
    assert not (true & unknown).any()
    return "".join(np.where(unknown, "?", np.where(true, "T", "F")))


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("age >= 50", "FT??T"),
        ("age >= 50 & sex == 'M'", "F??FT"),
        ("age >= 50 | sex == 'M'", "FTT?T"),
        ("smokes", "?TF?T"),
        ("!smokes", "?FT?F"),
        ("is.na(age) | age < 50", "TFTTF"),
        ("!is.na(sex)", "TFTTT"),
        ("sex %in% c('F', 'M')", "TFTTT"),
        ("age > mean(age, na.rm = TRUE)", "FT??T"),
        ("ifelse(sex == 'F', age > 30, smokes)", "T?F?T"),
        ("cut(age, c(50, 70)) == '(50,70]'", "?T??T"),
        ("pmax(age, 55, na.rm = TRUE) > 50", "TTTTT"),
        ("empty == 'x' & age > 50", "F????"),
    ],
)
def test_a_rule_has_three_truth_values(rule, expected):
    assert judged(rule) == expected


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("age + 1", "TRUE or FALSE"),
        ("sex", "TRUE or FALSE"),
        ("age = 50", "needs =="),
        ("~ smokes", "without ~"),
        ("age > mean(age)", "na.rm"),
    ],
)
def test_a_rule_that_is_refused(rule, reason):
    with refused(reason):
        judged(rule)


def test_any_model_can_span_the_arms():
    options = {"role": "observed", "roles_with_treatment": ("outcome", "observed")}
    assert matrix_of("A * age", **options).spans_arms
    assert not matrix_of("A * age", role="observed").spans_arms
    with refused("The observed terms"):
        matrix_of("I(A > 5)", **options)
