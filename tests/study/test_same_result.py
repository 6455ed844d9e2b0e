"""Frames as people have them give the clean frame's numbers, and are never changed."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from common import COHORT, NSW_TERMS, TERMS, assert_same, dr, formulas, noted, numbers

from pdtransport import Subsample

CLEAN = dr(COHORT, outcome=f"event ~ {TERMS}")
TRIAL, TARGET = COHORT.query("S == 1"), COHORT.query("S == 0")


class Subclass(pd.DataFrame):
    @property
    def _constructor(self):
        return Subclass


def recoded(yes, no):
    return lambda f: f.assign(**{c: f[c].map({1: yes, 0: no}) for c in ("S", "A", "event")})


def mixed_case(frame):
    spell = np.array([["no", "yes"], ["NO", "Yes"], ["N", " y"]], dtype=object)
    return frame.assign(
        **{c: spell[frame.index % 3, frame[c].fillna(0).astype(int)] for c in ("S", "A", "event")}
    )


def arrow(frame):
    pytest.importorskip("pyarrow")
    return frame.convert_dtypes(dtype_backend="pyarrow")


def arrow_dictionary(frame):
    pa = pytest.importorskip("pyarrow")
    return frame.astype({"region": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))})


def outside(value):
    return lambda f: f.assign(
        **{c: f[c].astype(object).where(f.S == 1, value) for c in ("A", "event")}
    )


VARIANTS = {
    "duplicate index": lambda f: pd.concat([f[s == f.S].reset_index(drop=True) for s in (1, 0)]),
    "one index label": lambda f: f.set_axis(["x"] * len(f)),
    "MultiIndex": lambda f: f.set_index(["site", "c"]),
    "shuffled": lambda f: f.sample(frac=1, random_state=1),
    "subclass": Subclass,
    "nullable": lambda f: f.convert_dtypes(),
    "arrow": arrow,
    "arrow dictionary": arrow_dictionary,
    "string": lambda f: f.astype({"region": "string"}),
    "str": lambda f: f.astype({"region": "str"}),
    "object": lambda f: f.astype(object),
    "bytes": lambda f: f.assign(region=[r.encode() for r in f.region]),
    "sparse": lambda f: f.astype({"X1": pd.SparseDtype(float), "S": pd.SparseDtype(int)}),
    "decimal": lambda f: f.assign(X1=[Decimal(str(x)) for x in f.X1]),
    "categorical": lambda f: f.astype(dict.fromkeys(["region", "S", "A", "event"], "category")),
    "unused and ordered levels": lambda f: f.assign(
        region=pd.Categorical(f.region, ["void", "south", "north", "east"], ordered=True),
        A=pd.Categorical(f.A, [2, 0, 1]),
    ),
    "boolean": lambda f: f.astype({"S": bool, "A": "boolean", "event": "boolean"}),
    "small integers": lambda f: f.astype({"S": "uint8", "A": "Int8", "event": "float16"}),
    "True and False": recoded(True, False),
    "yes and no": recoded("yes", "no"),
    "Y and N": recoded("Y", "N"),
    "true and false as text": recoded("TRUE", "false"),
    "0 and 1 as text": recoded("1", "0"),
    "mixed letter case": mixed_case,
    "non-participants have 0": outside(0),
    "non-participants have values": outside(7.5),
    "non-participants have text": outside("not in trial"),
    "non-participants are infinite": lambda f: f.fillna({"A": np.inf, "event": -np.inf}),
    "empty rows": lambda f: f.reindex(range(-3, len(f) + 2)),
    "blank rows": lambda f: f.reindex(range(-3, len(f))).fillna({"region": " "}),
    "spaces around labels": lambda f: f.assign(
        region=f.region.where(f.index % 2 == 0, " " + f.region + "\xa0")
    ),
    "decimals as text": lambda f: f.assign(X1=f.X1.astype(str), X2=[f" {x:.6e}" for x in f.X2]),
    "other units": lambda f: f.assign(X1=f.X1 * 1e6, X2=f.X2 + 1e6, X3=f.X3 * 1e-9),
    "unused duplicate columns": lambda f: pd.concat([f, f.site], axis=1),
}


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize("spans_arms", [False, True])
def test_variant(name, spans_arms):
    frame = VARIANTS[name](COHORT.copy())
    before = frame.copy()
    fit = dr(frame, outcome=f"event ~ A * ({TERMS})" if spans_arms else f"event ~ {TERMS}")
    assert_same(fit, CLEAN)
    assert fit.weights.index.equals(frame.index) and fit.augment().index.equals(frame.index)
    np.testing.assert_allclose(
        np.sort(fit.weights)[-805:], np.sort(CLEAN.weights)[-805:], rtol=1e-6
    )
    pd.testing.assert_frame_equal(frame, before)


def test_float32():
    frame = COHORT.astype(dict.fromkeys(["X1", "X2", "X3", "Y"], "float32"))
    assert_same(dr(frame, "X1 * X2 + I(X3^2)"), dr(COHORT, "X1 * X2 + I(X3^2)"), rtol=1e-5)


def test_small_integers_do_not_overflow(nsw_cps):
    assert nsw_cps.age.dtype == "int8"
    options = formulas(NSW_TERMS + " + age:educ", a="treat", y="re78")
    assert_same(
        nsw_cps.transport.dr(**options),
        nsw_cps.astype({"age": float, "educ": float}).transport.dr(**options),
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "wt"},
        {"target": "all", "population_size": 1e5},
        {"cluster": "site", "by": "region"},
    ],
)
def test_two_frames_are_the_stacked_frame(options):
    trial = TRIAL.drop(columns="wt").astype({"region": "category"}).reset_index(drop=True)
    target = TARGET.drop(columns=["S", "A", "Y"]).convert_dtypes().reset_index(drop=True)
    fit = dr(trial, population=target, participation=f"~ {TERMS}", **options)
    stacked = dr(COHORT, **options)
    assert_same(fit.compare(), stacked.compare())
    np.testing.assert_allclose(fit.weights, stacked.weights[TRIAL.index])
    np.testing.assert_allclose(
        fit.influence().loc["population"], stacked.influence().loc[TARGET.index], atol=1e-12
    )
    assert fit.augment(population=True).index.equals(target.index)


@pytest.mark.parametrize(
    ("unneeded", "options"),
    [
        ({"grade": 0}, {"outcome": "grade ~ X1", "family": "ordinal", "scale": "superiority"}),
        ({"A": pd.Categorical(["none"] * len(TARGET))}, {}),
        ({"site": TARGET.site.astype("category")}, {"treatment": "A ~ site"}),
    ],
)
def test_a_population_s_unneeded_columns_do_not_recode_the_trial_s(unneeded, options):
    trial = TRIAL.assign(
        A=TRIAL.A.map({0: "placebo", 1: "drug"}),
        grade=pd.cut(TRIAL.Y, [-99, 0, 1, 99], labels=[3, 2, 1]),
    )
    call = {"participation": "~ X1"} | options
    assert_same(
        dr(trial, "X1", population=TARGET[["X1"]].assign(**unneeded), **call),
        dr(trial, "X1", population=TARGET[["X1"]], **call),
    )


def test_a_target_without_cluster_labels_has_independent_rows():
    own = COHORT.site.where(COHORT.S == 1, 1000 + COHORT.index.to_numpy())
    fit = dr(
        TRIAL, population=TARGET.drop(columns="site"), participation=f"~ {TERMS}", cluster="site"
    )
    assert_same(fit, dr(COHORT.assign(site=own), cluster="site"))
    assert noted(fit, "its own cluster")


def test_treatment_covariates_are_not_read_outside_the_trial():
    assert_same(
        dr(COHORT.assign(Z=COHORT.X1.where(COHORT.S == 1)), treatment="A ~ Z"),
        dr(COHORT, treatment="A ~ X1"),
    )


def test_known_sampling_probabilities_are_not_read_outside_the_subsample():
    options = {"subsample": Subsample("D ~ X1", "c"), "target": "all"}
    frame = COHORT.assign(c=COHORT.c.where((COHORT.D == 1) & (COHORT.S == 0)))
    assert_same(dr(frame, "L2", **options), dr(COHORT, "L2", **options))


def test_subsampled_covariates_are_not_read_outside_the_subsample():
    options = {"subsample": Subsample("D ~ X1"), "target": "all"}
    assert_same(
        dr(COHORT.assign(D=COHORT.D.where(COHORT.S == 0)), "X1 + L2", **options),
        dr(COHORT, "X1 + X2", **options),
    )


@pytest.mark.parametrize(
    "name",
    ["blood pressure", "age.yr", "âge", "C", "scale", "class", "TRUE", "a~b", "x')+1#", "np", "1"],
)
def test_column_names(name):
    expected = dr(COHORT, "X1 + I(X1^2) + bs(X1, df=4):X2 + C(region)")
    spellings = [f"`{name}`"] + [name] * name.replace(".", "_").isidentifier()
    for x in spellings:
        frame = COHORT.rename(columns={"X1": name})
        assert_same(dr(frame, f"{x} + I({x}^2) + bs({x}, df=4):X2 + C(region)"), expected)
    used = COHORT[["S", "A", "Y", "X1", "region"]].rename(columns={"X1": name})
    assert_same(dr(used, "."), dr(COHORT, "X1 + region"))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("dr", {"variant": 1}),
        ("dr", {"variant": 3, "target": "all", "observed": "~ X1", "outcome": "Y_lost ~ X1"}),
        ("dr", {"weighting": "calibration"}),
        ("iow", {"truncate": 0.9}),
        ("tmle", {"outcome": "event ~ X1"}),
        ("stratified", {}),
    ],
)
def test_integer_weights_are_repeated_rows(method, options):
    frame = COHORT.assign(k=COHORT.index % 4)
    weighted = getattr(frame.transport, method)(**formulas() | options, weights="k")
    repeated = getattr(frame.loc[frame.index.repeat(frame.k)].transport, method)(
        **formulas() | options
    )
    np.testing.assert_allclose(numbers(weighted)[:, 0], numbers(repeated)[:, 0], rtol=1e-7)
    pd.testing.assert_frame_equal(weighted.balance(), repeated.balance(), atol=1e-7)


def test_dropping_gives_one_set_of_rows_to_all_models(cohort):
    cohort.loc[cohort.index[:40], "X3"] = np.nan
    cohort.loc[cohort.index[40:45], "S"] = np.nan
    complete = cohort[
        cohort.X3.notna() & cohort.S.notna() & ~((cohort.S == 1) & cohort.Y_lost.isna())
    ]
    options = {"participation": "S ~ X1", "outcome": "Y_lost ~ center(X3)"}
    fit = dr(cohort, "X1", **options, missing="drop")
    assert_same(fit, dr(complete, "X1", **options))
    assert f"Dropped for missing values: {len(cohort) - len(complete)} rows" in str(fit.summary())


def test_a_result_does_not_follow_later_changes_to_the_frame(cohort):
    fit = dr(cohort, weights="wt")
    cohort.loc[:, ["X1", "Y", "wt"]] *= 3
    assert_same(fit.compare(), dr(COHORT, weights="wt").compare())
