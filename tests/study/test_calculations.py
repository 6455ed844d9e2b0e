"""A calculation in ``by``, or a caller's own function, gives what a precomputed column gives."""

import pickle

import numpy as np
import pytest
from common import COHORT

from pdtransport import Impute, Moments, TransportError

pytestmark = pytest.mark.filterwarnings("ignore::pdtransport.TransportWarning")

DATA = COHORT.assign(high=COHORT.X1 >= 0.2, bent=np.tanh(COHORT.X2), study=COHORT.index % 2)
GAPPY = DATA.assign(X1=DATA.X1.mask(DATA.index % 11 == 0))
CALL = {"participation": "S ~ X1 + X2", "treatment": "A", "outcome": "Y ~ X1 + X2"}
BY = "I(X1 >= 0.2)"
FUNCTIONS = {"bend": lambda x: np.tanh(x), "over": lambda x, cut: x >= cut}


def fitted(frame=DATA, **options):
    return frame.transport.dr(**CALL | options)


def from_polars(**options):
    target = pytest.importorskip("polars").DataFrame(
        DATA.query("S == 0")[["X1", "X2"]].to_dict("list")
    )
    return fitted(DATA.query("S == 1"), participation="~ X1 + X2", population=target, **options)


def assert_same_numbers(first, second):
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(first.tidy()[columns], second.tidy()[columns], rtol=1e-7)


@pytest.mark.parametrize("by", [BY, "X1 >= 0.2", "over(X1, 0.2)"])
@pytest.mark.parametrize("options", [{}, {"trials": "study"}, {"eligible": "X2 > -1"}])
def test_calculated_subgroups(by, options):
    calculated = fitted(by=by, functions=FUNCTIONS, **options)
    assert_same_numbers(calculated, fitted(by="high", **options))
    assert calculated.tidy()[by].tolist() == fitted(by="high", **options).tidy().high.tolist()


def test_subgroups_of_another_librarys_frame():
    assert_same_numbers(from_polars(by=BY), fitted(by="high"))


def test_subgroups_from_a_column_with_gaps():
    models = {"participation": "S ~ X2", "outcome": "Y ~ X2"}
    with pytest.raises(TransportError, match="Values are missing: 'X1'"):
        fitted(GAPPY, by=BY, **models)
    dropped = fitted(GAPPY, by=BY, missing="drop", **models)
    assert_same_numbers(dropped, fitted(GAPPY.dropna(subset="X1"), by="high", **models))
    (note,) = (note for note in dropped.notes if note.code == "rows_dropped")
    assert (note.fields["n"], note.fields["columns"]) == (GAPPY.X1.isna().sum(), ("X1",))


def test_subgroups_follow_their_imputed_column():
    frame = GAPPY.assign(high=DATA.high.astype(float).mask(GAPPY.X1.isna()))
    calculated = fitted(frame, by="I(high > 0.5)", missing=Impute(3, seed=1))
    assert_same_numbers(calculated, fitted(frame, by="high", missing=Impute(3, seed=1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "I(Y > 0)"}, "uses the outcome column"),
        ({"by": "poly(X1, 2)"}, "in by .* must give one column"),
        ({"by": "~ X1"}, "is a formula"),
        ({"by": "I(X9 > 0)"}, "'X9'"),
        ({"by": "high + study"}, "not cross them"),
        ({"by": "high * study"}, "not cross them"),
        ({"by": "I(2 * X1)"}, "values, more than 50"),
        ({"by": "I(X1 > median(X1))", "trials": "study"}, "takes a statistic"),
        ({"by": "cut(X1, 2)", "trials": "study"}, "takes a statistic"),
    ],
)
def test_subgroups_refused(options, message):
    with pytest.raises(TransportError, match=message):
        fitted(**options)


def test_functions_on_both_sides_of_a_formula():
    calculated = fitted(outcome="over(Y, 1) ~ bend(X2)", functions=FUNCTIONS)
    assert_same_numbers(calculated, fitted(outcome="I(Y >= 1) ~ bent"))


@pytest.mark.parametrize("fit", [fitted, from_polars])
def test_a_function_in_a_rule(fit):
    calculated = fit(eligible="over(X1, -0.5) & X2 < 1", functions=FUNCTIONS)
    assert_same_numbers(calculated, fitted(DATA.query("X1 >= -0.5 and X2 < 1")))


def test_a_function_beside_a_tables_median():
    def matched(term):
        table = Moments(means={term: 0.1}, medians={"X1": 0.1}, n=500)
        call = {"participation": f"~ X1 + {term}", "treatment": "A", "outcome": "Y"}
        return DATA.query("S == 1").transport.iow(population=table, functions=FUNCTIONS, **call)

    assert_same_numbers(matched("bend(X2)"), matched("bent"))


def test_a_lambda_reaches_other_processes():
    options = {"outcome": "Y ~ X1 + bend(X2)", "functions": FUNCTIONS}
    parallel = fitted(GAPPY, missing=Impute(2, seed=1, n_jobs=2), **options)
    assert_same_numbers(parallel, fitted(GAPPY, missing=Impute(2, seed=1), **options))


def test_a_result_that_used_a_lambda_keeps_its_numbers_when_pickled():
    result = fitted(outcome="Y ~ bend(X2)", by="over(X1, 0.2)", functions=FUNCTIONS)
    reopened = pickle.loads(pickle.dumps(result))
    assert_same_numbers(reopened, result)
    assert str(reopened.summary()) == str(result.summary())
    assert len(result.models["outcome[1]"].predict(DATA)) == len(DATA)
    with pytest.raises(TransportError, match="bend"):
        reopened.models["outcome[1]"].predict(DATA)


@pytest.mark.parametrize("others", ["X2", "A:X2 - 1"])
def test_arms_that_a_statistic_makes_keep_it_in_the_outcome_model(others):
    """The first rows of the two lower bands lie close together, far from that of the third."""
    dose = np.random.default_rng(1).uniform(size=len(DATA))
    dose[:5] = 0.32, 0.35, 1, 0, 0.5
    frame = DATA.assign(dose=dose, band=np.digitize(dose, [1 / 3, 2 / 3]), A=DATA.study)
    frame["Y"] = 3 * dose + frame.X1
    calculated, stored = (
        frame.transport.ate(treatment=arms, outcome=f"Y ~ {arms} + {others}", estimator="om")
        for arms in ("cut(dose, 3)", "C(band)")
    )
    assert_same_numbers(calculated, stored)
    np.testing.assert_allclose(
        calculated.models["outcome"].predict(frame), stored.models["outcome"].predict(frame)
    )
