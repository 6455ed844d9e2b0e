"""A target in another library gives the pandas call's result. Set TEST_SPARK=1 to include Spark."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, assert_same, effect, noted, on_spark, refused, warned

from pdtransport import Bootstrap, Impute, Subsample, Survey
from pdtransport.study.remote import distinct

ROUNDED = COHORT.assign(X1=COHORT.X1.round(), up=COHORT.X2 > 0, n=1 + COHORT.index % 3)
TRIAL = ROUNDED.query("S == 1").drop(columns=["wt", "n"])
TARGET = ROUNDED.query("S == 0")[["X1", "X3", "up", "region", "wt", "n", "site", "D"]]
TARGET = TARGET.reset_index(drop=True)
TERMS = "X1 + up + region"


def converter(name):
    arrow = pytest.importorskip("pyarrow")
    if name == "arrow":
        return lambda frame: arrow.Table.from_pandas(frame, preserve_index=False)
    if name == "dask":
        return lambda frame: pytest.importorskip("dask.dataframe").from_pandas(frame, 3)
    if name == "spark":
        return on_spark
    library = pytest.importorskip(name)
    if name == "duckdb":
        return library.from_df
    return lambda frame: library.from_pandas(frame, nan_to_null=False).lazy()


@pytest.fixture(
    params=["polars", "arrow", "duckdb", "dask", *["spark"] * ("TEST_SPARK" in os.environ)]
)
def held(request):
    return converter(request.param)


def transported(population, trial=TRIAL, **options):
    call = {"participation": f"~ {TERMS}", "treatment": "A", "outcome": f"Y ~ {TERMS}"}
    return trial.transport.dr(population=population, **call | options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "weights": "wt",
            "by": "region",
            "variant": 1,
            "participation": "~ ns(X1, df = 2) + region",
        },
        {
            "weights": "wt",
            "counts": "n",
            "target": "all",
            "population_size": 1e6,
            "eligible": "X3 > -1",
        },
        {
            "weights": "wt",
            "variance": "small_sample",
            "eligible": "(X3 - X1 < 1 | X1 == 2) & region != 'east'",
        },
        {"weights": "wt", "cluster": "site", "trim": 0.3, "describe": ["D"]},
        {
            "survey": Survey("wt", strata="region"),
            "eligible": "X3 > 0",
            "trial": TRIAL.drop(columns="region"),
            "participation": "~ X1",
            "outcome": "Y ~ X1",
        },
        {"subsample": Subsample("D ~ X1"), "eligible": "X1 >= median(X1) & X1 < 3"},
    ],
)
def test_the_result_equals_the_pandas_call(held, options):
    ours, expected = transported(held(TARGET), **options), transported(TARGET, **options)
    ours = pickle.loads(pickle.dumps(ours))
    for name in ("compare", "balance", "ess"):
        pd.testing.assert_frame_equal(getattr(ours, name)(), getattr(expected, name)(), rtol=1e-7)
    np.testing.assert_allclose(ours.table1().n, expected.table1().n)
    flows = (fit._analysis.study.origin.flows for fit in (ours, expected))
    assert all((a.given, a.left_out) == (b.given, b.left_out) for a, b in zip(*flows, strict=True))


def test_only_the_distinct_eligible_rows_come_back(held):
    fit = transported(held(TARGET), weights="wt", eligible="X3 > 0")
    rows = fit.augment(population=True).reset_index()
    expected = TARGET.query("X3 > 0").groupby(["X1", "up", "region"]).wt.agg(["size", "sum"])
    assert len(rows) == len(expected) + 1 and rows.people.sum() == len(TARGET)
    kept = rows[rows.kept].set_index(["X1", "up", "region"]).loc[expected.index]
    np.testing.assert_allclose(kept[["people", "sampling_weight"]], expected)
    np.testing.assert_allclose(fit.influence().T @ fit.influence(), fit.vcov())
    assert noted(fit, "by distinct row") and "Who was analysed" in str(fit.summary())


def test_missing_values_and_unseen_levels_get_the_usual_errors(held):
    first = TARGET.index < 7
    for changes, options, words in (
        ({"X1": TARGET.X1.mask(first)}, {}, "'X1' in 7 target rows"),
        ({"region": TARGET.region.mask(first)}, {}, "'region' in 7 target rows"),
        ({"region": TARGET.region.mask(first, "west")}, {}, "'west'.*never saw"),
        ({"wt": TARGET.wt.mask(first)}, {"weights": "wt"}, "'wt' in 7 target rows"),
        ({"wt": TARGET.wt.mask(first, -0.1)}, {"weights": "wt"}, "negative"),
        ({"n": TARGET.n * np.where(first, 0.5, 1)}, {"counts": "n"}, "whole numbers"),
        ({"X3": TARGET.X3.mask(first)}, {"eligible": "X3 > 0"}, "unknown for 7 rows"),
        ({"X3": TARGET.X3 - 50}, {"eligible": "X3 > 0"}, "nobody in the target"),
        ({}, {"outcome": "Y ~ X2"}, "population frame has no column 'X2'"),
    ):
        if isinstance(TARGET.region.dtype, pd.StringDtype) or "region" not in changes:
            with refused(words):
                transported(held(TARGET.assign(**changes)), **options)


def test_gaps_and_weights_of_0_are_treated_as_in_pandas(held):
    target = TARGET.assign(
        X1=TARGET.X1.mask(TARGET.index % 20 == 0),
        X3=TARGET.X3.mask(TARGET.index % 7 == 0),
        wt=TARGET.wt.mask(TARGET.index % 9 == 0, 0),
    )
    for rule in ("!(X3 < 0)", "is.na(X3) | X3 > 0", "X3 > 0 & region == 'east'"):
        options = {"missing": "drop", "weights": "wt", "eligible": rule}
        assert_same(transported(held(target), **options), transported(target, **options))


def test_names_labels_and_categories_are_read_as_in_pandas(held):
    untidy = TARGET.assign(region=TARGET.region + np.where(TARGET.up, " ", "")).rename(
        columns={"X1": "x1"}
    )
    assert_same(transported(held(untidy)), transported(TARGET))
    assert_same(transported(held(TARGET.astype({"region": "category"}))), transported(TARGET))


def test_times_to_event(held):
    frame = FOLLOWED.assign(X1=FOLLOWED.X1.round())
    trial, target = frame.query("S == 1"), frame.query("S == 0")[["X1", "region"]]
    call = {
        "trial": trial,
        "participation": "~ X1 + region",
        "outcome": "Surv(time, status) ~ X1",
        "cause": 1,
        "times": 12,
    }
    assert_same(transported(held(target), **call).curves(), transported(target, **call).curves())


def test_a_bootstrap_has_the_same_digits_on_every_engine(held):
    options = {"variance": Bootstrap(200, seed=1), "weights": "wt"}
    fit = transported(held(TARGET), **options)
    assert_same(fit, transported(converter("arrow")(TARGET[::-1]), **options))
    assert effect(fit).std_error == pytest.approx(
        effect(transported(TARGET, weights="wt")).std_error, rel=0.15
    )


def test_imputation_fetches_each_person():
    target = TARGET.assign(X1=TARGET.X1.mask(TARGET.index % 20 == 0))
    fits = (
        transported(own, missing=Impute(2, seed=1)) for own in (converter("arrow")(target), target)
    )
    assert_same(*fits)


def test_too_many_distinct_rows_are_not_fetched(held, monkeypatch):
    monkeypatch.setattr(distinct, "MAX_ROWS", 500)
    with refused(
        "more than the 500", r"most values: 'X3' \(at least \d+\)", "random sample", "0.01%"
    ):
        transported(held(TARGET), outcome="Y ~ X3")
    options = {"weights": "wt", "variance": "small_sample"}
    target = TARGET.assign(wt=TARGET.wt + TARGET.X3 / 100)
    fit = transported(held(target), **options)
    assert noted(fit, "common leverage")
    assert_same(fit, transported(target, **options), 1e-3)


def test_a_target_without_the_weights_warns(held):
    with warned("no column 'w'"):
        transported(held(TARGET), TRIAL.assign(w=2), weights="w")


def test_anything_else_is_refused():
    with refused("population must be a DataFrame", "not list"):
        transported([1, 2])
