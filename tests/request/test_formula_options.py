"""Formulas given as formulaic's objects, and the caller's own functions."""

import pickle

import numpy as np
import pytest
from common import COHORT, assert_same, dr, refused
from formulaic import Formula

from pdtransport import Published, Subsample

TIMED = COHORT.assign(time=np.exp(COHORT.Y / 4))


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        ({"participation": "S ~ X1", "treatment": "A ~ X2", "outcome": "Y ~ X1 * X2"}, {}),
        ({"outcome": "Y_lost ~ X1", "observed": "~ A + X1"}, {}),
        ({"outcome": "Surv(time, event) ~ X1", "censoring": "~ X2"}, {"times": 1}),
    ],
)
def test_a_formula_object_is_recorded_as_text_and_fits_the_same(texts, options):
    fit = dr(TIMED, **{name: Formula(text) for name, text in texts.items()}, **options)
    assert_same(fit, dr(TIMED, **texts, **options))
    assert all(isinstance(getattr(fit._analysis.request, name), str) for name in texts)


def test_a_subsample_takes_formula_objects():
    objects = Subsample(Formula("D ~ X1"), auxiliary=Formula("X1 + X2"))
    fit = dr(COHORT, "X1 + L2", subsample=objects)
    assert_same(fit, dr(COHORT, "X1 + L2", subsample=Subsample("D ~ X1", auxiliary="~ X1 + X2")))
    assert b"formulaic" not in pickle.dumps(fit._analysis.request.subsample)


def test_published_rows_take_a_formula_object():
    fit, trial = dr(COHORT), COHORT[COHORT.S == 1]
    rows = trial.assign(A=2 * trial.A)
    as_object, as_text = (
        fit.indirect(Published.rows(rows, treatment="A", outcome=outcome)).tidy()
        for outcome in (Formula("Y ~ 1"), "Y")
    )
    assert as_object.equals(as_text)


def test_a_formula_object_is_no_column():
    with refused("name of one column"):
        dr(COHORT, weights=Formula("wt"))


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ([np.tanh], "mapping from name to function"),
        ({"my f": np.tanh}, "'my f'"),
        ({"lambda": np.tanh}, "'lambda'"),
        ({1: np.tanh}, "name that a formula can call"),
        ({"f": 2.0}, "must be a function, not float"),
    ],
)
def test_functions_are_checked(functions, message):
    with refused(message):
        dr(COHORT, functions=functions)


def test_the_mapping_of_functions_is_copied():
    functions = {"squash": np.tanh}
    fit = dr(COHORT, functions=functions)
    functions.clear()
    assert fit._analysis.request.functions == {"squash": np.tanh}
