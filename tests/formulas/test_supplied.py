"""The caller's own functions, in terms, left sides and rules, and after saving."""

import copy
import gc
import pickle
import weakref
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from common import refused
from scipy.special import expit
from spans import PEOPLE, columns_of, design, matrix_of

from pdtransport.formulas.formula import condition, left_side, survival_side
from pdtransport.models.export.new_rows import NewRows
from pdtransport.notes import Notes
from pdtransport.results.storage.plain import from_plain, to_plain
from pdtransport.study.matrices.new_rows import design_frame
from pdtransport.study.reading.frames import Frames
from pdtransport.study.rows.rules import evaluate_rule


@pytest.mark.parametrize(
    ("terms", "function", "same"),
    [
        ("f(age / 50)", expit, "plogis(age / 50)"),
        ("f(age, by = bmi)", lambda x, by: x / by, "I(age / bmi)"),
        ("f(age, mean(age))", lambda x, centre: x - centre, "center(age)"),
        ("f(sex):age", lambda sex: sex == "F", "I(sex == 'F'):age"),
        ("f(bb)", lambda truth: ~truth, "I(!bb)"),
        ("f(age)", lambda x: np.where(x > 60, "b", "a"), "factor(age > 60)"),
        ("f(age)", lambda x: pd.cut(x, [0, 50, 60, 200]), "cut(age, c(0, 50, 60, 200))"),
        ("f(age)", lambda x: np.column_stack([x, x**2]), "poly(age, 2, raw = TRUE)"),
        ("f(A * age)", lambda x: [value + 1 for value in x], "I(A * age + 1)"),
        ("I(age * f(4))", np.sqrt, "I(age * 2)"),
    ],
)
def test_a_function_gives_the_columns_of_its_formula(terms, function, same):
    matrix = matrix_of(terms, functions={"f": function})
    np.testing.assert_allclose(columns_of(matrix), design(same), atol=1e-9)
    new = design_frame(matrix, PEOPLE.iloc[[9]].assign(A=0))
    np.testing.assert_allclose(new, design(same)[[9]], atol=1e-9)


def test_left_sides():
    frames, functions = Frames(PEOPLE, None, Notes()), {"half": lambda x: x / 2}
    time, _ = survival_side("Surv(half(age), b) ~ 1", frames.columns, functions)
    for side in (time, left_side("half(age) ~ 1", frames.columns, functions)):
        np.testing.assert_array_equal(frames.evaluate(side, np.arange(9)), PEOPLE.age[:9] / 2)


def test_a_rule_is_unknown_where_an_argument_is_missing():
    frames = Frames(pd.DataFrame({"age": [40, None, 60, 70], "sex": [*"FFF", None]}), None, Notes())
    functions = {"fits": lambda age, sex: (age > 50) & (sex == "F")}
    rule = condition("fits(age, sex)", frames.columns, functions)
    true, unknown = evaluate_rule(rule, frames, np.arange(4))
    assert (true.tolist(), unknown.tolist()) == ([0, 0, 1, 0], [0, 1, 0, 1])


def test_a_function_may_write_to_its_argument():
    frame, functions = PEOPLE.copy(), {"f": lambda x: np.negative(x, out=x)}
    x = design("0 + I(f(age) + 3 * age)", frame, functions=functions)
    np.testing.assert_allclose(x[:, 0], 2 * PEOPLE.age)
    pd.testing.assert_frame_equal(frame, PEOPLE)


def test_no_function_is_remembered():
    for power in (2, 3):
        functions = {"f": lambda x, power=power: x**power}
        np.testing.assert_allclose(design("f(age)", functions=functions)[:, 1], PEOPLE.age**power)
    alive = weakref.ref(functions.pop("f"))
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: x[1:], "one value for each row"),
        (np.mean, "a single value"),
        (lambda x: x.str, "raised AttributeError"),
        (lambda x: np.log(x - 50), "f is infinite or undefined"),
        (lambda x: x * 1j, "real numbers"),
        (lambda x: x - x.mean(), "row by row"),
        (lambda x: x / x.max(), "row by row"),
        (lambda x: x > np.median(x), "row by row"),
        (lambda x: np.minimum(x, np.quantile(x, 0.99)), "row by row"),
        (lambda x: pd.qcut(x, 3), "row by row"),
        (np.cumsum, "row by row"),
        (np.sort, "row by row"),
        (3, "must be a function"),
    ],
)
def test_a_function_that_is_refused(function, reason):
    with refused(reason):
        design("f(age)", functions={"f": function})


@pytest.mark.parametrize("name", ["log", "np.log", "offset", "Surv", "x.clip", "a b", "not", 1])
def test_a_name_that_is_refused(name):
    with refused("functions="):
        design("age", functions={name: expit})


def test_only_prediction_is_lost_with_a_function(monkeypatch):
    rows, basis = PEOPLE.iloc[:3], SimpleNamespace(redundant=())
    named, nameless = (matrix_of("f(bmi)", functions={"f": f}) for f in (expit, lambda x: expit(x)))
    expected = design_frame(named, rows)

    def saved(matrix):
        return from_plain(pickle.loads(pickle.dumps(to_plain(matrix))))

    def exported(matrix):
        return pickle.loads(pickle.dumps(NewRows.of(matrix, basis)))

    for model in (
        NewRows.of(saved(named), basis),
        exported(named),
        copy.deepcopy(NewRows.of(nameless, basis)),
    ):
        pd.testing.assert_frame_equal(model.design(rows), expected)
    pickled = pickle.dumps(NewRows.of(matrix_of("f(bmi)", functions={"f": halved}), basis))
    monkeypatch.delitem(globals(), "halved")
    for model in (exported(saved(nameless)), exported(nameless), pickle.loads(pickled)):
        pd.testing.assert_frame_equal(model.design(expected), expected)
        with refused("function 'f'.*did not survive"):
            model.design(rows)


def test_workers_get_a_lambda():
    matrix = matrix_of("f(bmi)", functions={"f": lambda x: x / 2})
    (columns,) = joblib.Parallel(2)([joblib.delayed(design_frame)(matrix, PEOPLE)])
    np.testing.assert_allclose(columns["f(bmi)"], PEOPLE.bmi / 2)


def halved(x):
    return x / 2
