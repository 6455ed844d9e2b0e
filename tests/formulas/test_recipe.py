"""What a matrix remembers: for new rows, for frequency counts, and to leave a variable out."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from common import COHORT, DATA, refused
from spans import PEOPLE, columns_of, design, fingerprint, matrix_of

from pdtransport.study.matrices.new_rows import design_frame

TERMS = [
    *pd.read_csv(DATA / "formulas.csv").terms[:120],
    "cr(age, df=4, constraints='center') + cc(bmi, df=3)",
    "I(age - np.mean(age)) + standardize(bmi) + I(k > k.median()) + ns(inc, 1)",
    "bs(age, df=6) + ns(bmi, 4) + poly(inc, 3) + scale(k) + I(age - mean(age, 0.2))",
    *(f"I(age - quantile(age, 0.37, type = {kind}))" for kind in range(1, 10)),
]


def is_plain(item):
    if type(item) is dict:
        return all(map(is_plain, [*item, *item.values()]))
    if type(item) in (list, tuple):
        return all(map(is_plain, item))
    if type(item) is np.ndarray:
        return item.dtype != object
    return item is None or type(item) in (str, int, float, bool)


def test_new_rows_get_the_columns_of_the_fit():
    for terms in TERMS:
        matrix = pickle.loads(pickle.dumps(matrix_of(terms)))
        assert is_plain(matrix.recipe), terms
        for rows in ([7], [700, 3, 41]):
            found = design_frame(matrix, PEOPLE.iloc[rows, ::-1])
            assert (tuple(found.columns), list(found.index)) == (matrix.names, rows)
            expected = columns_of(matrix)[rows]
            slack = 1e-9 * (matrix.scale + abs(matrix.center))
            assert (abs(found.to_numpy() - expected) <= slack).all(), terms


def test_counts_equal_repeated_rows():
    counts = np.random.default_rng(0).integers(1, 5, len(PEOPLE))
    repeated, first = PEOPLE.loc[PEOPLE.index.repeat(counts)], np.cumsum(counts) - counts
    for terms in [*TERMS, "I(A * scale(age)) + center(A):bmi"]:
        found, expected = design(terms, counts=counts), design(terms, repeated)[first]
        if "%%" not in terms and "%/%" not in terms:  # a remainder magnifies the last digit
            slack = 1e-8 * (1 + abs(expected).max(axis=0))
            assert (abs(found - expected) <= slack).all(), terms


def test_huge_counts_are_not_repeated():
    counts = np.where(PEOPLE.index == 5, 3 * 10**9, 1)
    assert design("I(age - median(age))", counts=counts)[5, 1] == pytest.approx(0, abs=1e-12)


def test_a_matrix_with_treatment_reads_the_treatment_from_the_frame():
    matrix = matrix_of("C(A) * ns(age, 2) + I(A * scale(bmi))")
    for arm in (0, 1):
        found = design_frame(matrix, PEOPLE[:4].assign(A=arm))
        np.testing.assert_allclose(found, columns_of(matrix, arm)[:4], atol=1e-12)


def test_the_dtype_and_the_order_of_levels_may_differ():
    fitted = PEOPLE.assign(
        reg=pd.Categorical(PEOPLE.reg, ["west", "none", "east", "north"]),
        band=pd.cut(PEOPLE.age, [0, 50, 100]),
    )
    matrix = matrix_of("reg + as.numeric(reg):bmi + bb:age + band + factor(k)", fitted)
    assert is_plain(matrix.recipe)
    new = fitted[:9].astype({"reg": str, "bb": int, "k": float})
    np.testing.assert_allclose(design_frame(matrix, new), columns_of(matrix)[:9], atol=1e-12)


@pytest.mark.parametrize(
    ("frame", "patterns"),
    [
        (PEOPLE.assign(reg="south"), ["never saw level 'south' of 'reg'"]),
        (PEOPLE.assign(k=7), ["never saw", "7", "'k'"]),
        (PEOPLE.drop(columns="age"), ["no column 'age'"]),
        (PEOPLE.assign(age=PEOPLE.age.mask(PEOPLE.index < 2)), ["'age' in 2 rows"]),
        (PEOPLE.assign(age="old"), ["'age' must hold numbers"]),
        (PEOPLE.assign(bb=2), ["'bb' was TRUE or FALSE"]),
    ],
)
def test_new_rows_that_do_not_fit(frame, patterns):
    with refused(*patterns):
        design_frame(matrix_of("reg + factor(k) + bs(age) + bb"), frame)


def test_a_matrix_without_a_recipe():
    old = replace(matrix_of("sex * age"), recipe=None, sources=None)
    assert old.without("sex").names == ("Intercept", "age")
    with refused("Fit it again"):
        design_frame(old, PEOPLE)


@pytest.mark.parametrize(
    ("terms", "variable", "rest"),
    [
        ("sex * age", "sex", "age"),
        ("sex / age", "sex", "age"),
        ("sex / age", "age", "sex"),
        ("sex:reg", "sex", "reg"),
        ("age:bmi + k", "bmi", "age + k"),
        ("bb:ns(age, 3)", "bb", "ns(age, 3)"),
        ("reg:I(age * bmi) + k", "bmi", "reg + k"),
        ("0 + sex + reg + age", "sex", "reg + age"),
        ("0 + age + bmi", "age", "0 + bmi"),
        ("0 + age", "age", "1"),
        ("sex:reg:age", "reg", "sex:age"),
        ("A + A:sex:age", "sex", "A + A:age"),
    ],
)
def test_without_removes_a_variable_from_the_terms(terms, variable, rest):
    whole = pickle.loads(pickle.dumps(matrix_of(terms)))
    before = whole.values.copy()
    matrix, expected = whole.without(variable), matrix_of(rest)
    assert sorted(matrix.names) == sorted(expected.names)
    assert matrix.intercept == expected.intercept
    assert [c.name for c in matrix.categories] == [c.name for c in expected.categories]
    found = columns_of(matrix, -1)
    np.testing.assert_allclose(fingerprint(found), fingerprint(columns_of(expected, -1)))
    new = PEOPLE.drop(columns=variable).assign(A=1)
    np.testing.assert_allclose(design_frame(matrix, new), found, atol=1e-9)
    assert (whole.values == before).all()


def test_a_hierarchical_matrix_keeps_no_copies():
    assert not matrix_of("sex * age * bb + ns(bmi, 3)").sources


def test_a_table_s_means_carry_over_where_they_determine_the_new_columns():
    def carried(terms, variable):
        whole = matrix_of(terms)
        rest, means = whole.without(variable), whole.values[0, :, :99].mean(axis=1)
        return rest.carried_over(whole, means, means)[0], rest.values[0, :, :99].mean(axis=1)

    np.testing.assert_allclose(*carried("sex / age + bmi", "sex"))
    with refused("'age'", "Moments"):
        carried("age:bmi", "bmi")


def test_columns_are_not_shared_with_a_model_that_codes_them_otherwise():
    """Without its lower term, ns(x, 1) starts at 0; with it, it is x."""
    frame = COHORT.dropna(subset="Y").assign(X1=COHORT.X1 + 5)
    fit = frame.transport.ate(
        treatment="A ~ ns(X1, 1) + ns(X1, 1):X2", outcome="Y ~ A + ns(X1, 1)", estimator="dr2"
    )
    predicted = fit.models["outcome"].predict(frame.assign(A=1))
    np.testing.assert_allclose(predicted, fit.augment().filter(like="prediction_1").iloc[:, 0])
