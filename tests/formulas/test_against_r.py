"""Matrices span what R's model.matrix spans. benchmarks/formulas.py --save wrote the table."""

import numpy as np
import pandas as pd
import pytest
from common import DATA, refused
from spans import PEOPLE, design, fingerprint, matrix_of

from pdtransport.notes import Notes


def test_the_table_of_r_s_values():
    table = pd.read_csv(DATA / "formulas.csv", index_col="terms")
    assert len(table) == 500
    wrong = [
        terms
        for terms, theirs in table.iterrows()
        if not np.allclose(fingerprint(design(terms)), theirs, rtol=1e-7)
    ]
    assert wrong == []


def said(terms, frame=PEOPLE):
    notes = Notes()
    matrix_of(terms, frame, notes=notes)
    return " ".join(notes)


def test_a_logical_is_noted_only_where_a_number_would_differ():
    assert "'bb' is logical" in said("bb:age")
    assert "'bb' is logical" in said("bb + bb:age")
    assert said("bb * age") == said("b:age") == said("age + bb:age") == ""


@pytest.mark.parametrize("dtype", [bool, "boolean", object, "category"])
def test_a_logical_is_a_factor_in_any_dtype(dtype):
    assert design("bb:age", PEOPLE.astype({"bb": dtype})).shape[1] == 3


def test_r_s_shortcut_for_contrasts_is_followed_with_a_warning():
    assert matrix_of("age:bmi + age:sex").names[2:] == ("age:sex[T.M]",)
    assert "'sex' loses a level" in said("age:bmi + age:sex")
    assert said("age + age:bmi + age:sex") == ""


def test_as_numeric_gives_a_categorical_column_s_codes():
    frame = PEOPLE.assign(dose=pd.Categorical(10 * PEOPLE.k, [5, 10, 20, 30, 40]))
    np.testing.assert_allclose(design("as.numeric(dose)", frame)[:, 1], PEOPLE.k + 1)
    np.testing.assert_allclose(design("as.numeric(as.character(dose))", frame)[:, 1], 10 * PEOPLE.k)
    assert "gives its codes" in said("as.numeric(dose)", frame)


@pytest.mark.parametrize(
    "terms", ["as.numeric(factor(g))", "factor(g, labels = c('x', 'x', 'y'))", "age:bmi + age:g"]
)
def test_an_order_that_depends_on_r_s_locale_is_refused(terms):
    with refused("sorts differently", "levels = "):
        design(terms, PEOPLE.assign(g=PEOPLE.reg.replace("west", "West")))


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("(age > 60) * bmi", ["age > 60", "bmi", "age > 60:bmi"]),
        ("0 + age + age:sex", ["age:sex[T.M]"]),
        ("bb:age", ["bb[False]:age", "bb[True]:age"]),
        ("sex + age %in% sex", ["sex[T.M]", "sex[F]:age", "sex[M]:age"]),
        ("cut(age, c(0, 50, Inf))", ["cut(age, c(0, 50, Inf))[T.(50.0, inf]]"]),
        ("C(b, contr.treatment(1))", ["C(b, contr.treatment(1))[T.0]"]),
        ("ordered(b)", ["ordered(b)[T.1]"]),
    ],
)
def test_names(terms, names):
    assert list(matrix_of(terms).names[1:]) == names


@pytest.mark.parametrize(
    ("terms", "values"),
    [
        ("ns(age, df = 1)", PEOPLE.age),
        ("I(40 < age < 60)", (PEOPLE.age > 40) & (PEOPLE.age < 60)),
        ("I(not age > 50 or bb and k in [1, 2])", (PEOPLE.age <= 50) | PEOPLE.bb & (PEOPLE.k < 3)),
        ("I(2 * age % 10)", 2 * PEOPLE.age % 10),
        ("I(age / np.std(age))", PEOPLE.age / PEOPLE.age.std(ddof=0)),
        ("I(age / age.std())", PEOPLE.age / PEOPLE.age.std()),
        ("I((age - 50).abs().clip(upper=9))", (PEOPLE.age - 50).abs().clip(upper=9)),
        ("I(age - np.quantile(age, [0, 1])[0])", PEOPLE.age - PEOPLE.age.min()),
        ("I(poly(age, 2, raw=True)[:, 1])", PEOPLE.age**2),
        ("as.numeric(sex.map({'F': 3, 'M': 5}))", 3 + 2 * (PEOPLE.sex == "M")),
        ("np.exp(bb)", np.exp(PEOPLE.bb.astype(float))),
        ("np.digitize(age, [40, 60])", np.digitize(PEOPLE.age, [40, 60])),
    ],
)
def test_python_s_spellings_and_plain_columns(terms, values):
    np.testing.assert_allclose(design(terms)[:, 1], values, atol=1e-9)


def test_labels_mapped_one_to_one_stay_a_factor_with_a_warning():
    assert "For scores" in said("reg.map({'east': 1, 'north': 2, 'west': 5})")


def test_a_column_named_like_a_constant_wins():
    np.testing.assert_allclose(design("I(T + 1)", PEOPLE.assign(T=PEOPLE.k))[:, 1], PEOPLE.k + 1)


def test_a_statistic_beside_the_treatment_is_that_of_the_rows():
    x = matrix_of("I(A * scale(age))")
    expected = (PEOPLE.age - PEOPLE.age.mean()) / PEOPLE.age.std()
    np.testing.assert_allclose(x.in_own_units(x.values[1])[1], expected, atol=1e-12)
