"""A trial's frame and a population's that store or spell the same column differently."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import assert_same, codes, people

from pdtransport import Survey, Transport

PEOPLE = people(900)
PEOPLE["stage"] = 1 + (3 * PEOPLE.u).astype(int)
GRADES = ["low", "mid", "high"]
PEOPLE["grade"] = np.array(GRADES)[PEOPLE.stage - 1]
TRIAL, TARGET = PEOPLE.query("S == 1"), PEOPLE.query("S == 0")
STORED = {
    "text": lambda column: column,
    "sorted": lambda column: column.astype("category"),
    "ordered": lambda column: pd.Categorical(column, GRADES, ordered=True),
}


def om(trial=TRIAL, population=TARGET, terms="x", **options):
    return Transport(trial).om(
        population=population, treatment="A", outcome=f"Y ~ {terms}", **options
    )


@pytest.mark.parametrize("terms", ["C(stage)", "as.numeric(stage)"])
@pytest.mark.parametrize("text_in_trial", [True, False])
def test_a_category_is_the_same_as_a_number_and_as_text(terms, text_in_trial):
    trial, target = (
        frame.assign(stage=(frame.stage.astype(str) if as_text else frame.stage).astype("category"))
        for frame, as_text in ((TRIAL, text_in_trial), (TARGET, not text_in_trial))
    )
    assert_same(om(trial, target, terms), om(terms=terms))


@pytest.mark.parametrize("in_trial", STORED)
@pytest.mark.parametrize("in_target", ["sorted", "ordered"])
def test_scores_follow_the_declared_order_or_warn(in_trial, in_target):
    trial = TRIAL.assign(grade=STORED[in_trial](TRIAL.grade))
    fit = om(trial, TARGET.assign(grade=STORED[in_target](TARGET.grade)), "as.numeric(grade)")
    assert ("categories_differ" in codes(fit)) == (in_target == "ordered" and in_trial != "ordered")
    if in_trial == "ordered":
        assert_same(fit, om(terms="stage"))


def test_a_score_that_the_trial_lacks_is_not_put_last_silently():
    trial = TRIAL.query("grade != 'mid'").astype({"grade": pd.CategoricalDtype(["low", "high"])})
    target = TARGET.astype({"grade": pd.CategoricalDtype(GRADES)})
    assert "categories_differ" in codes(om(trial, target, "as.numeric(grade)"))


def test_an_amount_that_the_other_frame_makes_a_factor_is_noted():
    target = TARGET.astype({"stage": "category", "z": "category"})
    assert "factor_in_one_frame" in codes(om(TRIAL, target, "stage"))
    assert not codes(om(TRIAL, target, "C(stage) + z"))


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({"eligible": "grade != 'low'"}, True),
        ({"terms": "x + I(grade %in% c('low', 'high'))"}, True),
        ({"eligible": "!(grade %in% c('low', 'lo'))"}, False),
        ({"eligible": "grade != 'high'"}, False),
    ],
)
def test_a_label_that_the_target_spells_otherwise_warns(options, warns):
    target = TARGET.assign(grade=TARGET.grade.replace("low", "lo"))
    stacked = Transport(pd.concat([TRIAL, target])).om(
        participation="S ~ 1",
        treatment="A",
        outcome=f"Y ~ {options.get('terms', 'x')}",
        eligible=options.get("eligible"),
    )
    for fit in (om(TRIAL, target, **options), stacked):
        assert ("label_in_one_source" in codes(fit)) == warns


def test_leaving_out_a_label_that_the_trial_lacks_does_not_warn():
    fit = om(TRIAL.query("grade != 'low'"), eligible="grade != 'low'")
    assert "label_in_one_source" not in codes(fit)


@pytest.mark.parametrize("library", ["pandas", "polars", "duckdb"])
@pytest.mark.parametrize("survey", [None, Survey("w", psu="psu")])
def test_a_population_is_no_part_of_the_trial_as_a_target(library, survey):
    """Its dtypes and absent columns change nothing. Only a survey's PSUs still count."""
    everyone = PEOPLE.assign(w=1 + PEOPLE.u.round(1), psu=np.arange(900) % 20 + 10 * PEOPLE.S)
    population = everyone.query("S == 0")[["stage", "w", "psu"]].astype({"stage": "category"})
    if library != "pandas":
        pytest.importorskip("pyarrow")
        module = pytest.importorskip(library)
        convert = module.from_pandas if library == "polars" else module.from_df
        population = convert(population.assign(stage=population.stage.astype(str)))
    options = {"target": "trial", "eligible": "x > -1", "survey": survey, "terms": "x + stage"}
    fit = om(everyone.query("S == 1"), population, **options)
    assert_same(fit, om(everyone, None, participation="S ~ 1", **options))
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert fit.augment().index.equals(TRIAL.index)
