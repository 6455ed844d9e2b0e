"""Unclear or impossible input gives an error that names the column, the cause and the remedy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from common import COHORT, TERMS, assert_same, dr, formulas, refused, warned

from pdtransport import Subsample

TRIAL, TARGET = COHORT.query("S == 1"), COHORT.query("S == 0")
IN_TRIAL, IN_TARGET = TRIAL.index[:3], TARGET.index[:2]


def put(column, rows, value):
    frame = COHORT.astype({column: object}) if isinstance(value, str) else COHORT.copy()
    frame.loc[rows, column] = value
    return frame


def with_text(column, value):
    return COHORT.assign(**{column: COHORT[column].astype(str).mask(COHORT.index == 1, value)})


AGE = (50 + 10 * COHORT.X1).round().astype(int)
DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(AGE, "D")
CASES = {
    "missing covariates": (
        put("X1", [*IN_TRIAL, *IN_TARGET], np.nan),
        {},
        ["'X1' in 3 trial rows; 'X1' in 2 target rows", "missing='drop'"],
    ),
    "missing outcomes": (put("Y", IN_TRIAL, np.nan), {}, ["'Y' in 3 trial rows", "observed="]),
    "blank labels": (put("region", IN_TARGET, " "), {}, ["'region' in 2 target rows"]),
    "missing treatment": (put("A", IN_TRIAL, np.nan), {}, ["'A' in 3 trial rows"]),
    "missing inside a left side": (
        put("region", IN_TRIAL, None),
        formulas("X1", s="I(region == 'east')"),
        ["'region' in 3"],
    ),
    "missing inside a comparison": (
        put("X1", IN_TRIAL, np.nan),
        formulas("I(X1 > 0)"),
        ["'X1' in 3"],
    ),
    "missing weights": (put("wt", IN_TARGET, np.nan), {"weights": "wt"}, ["'wt' in 2 target rows"]),
    "missing clusters": (
        put("site", IN_TRIAL, np.nan),
        {"cluster": "site"},
        ["'site' in 3 trial rows"],
    ),
    "level unseen by the trial": (
        put("region", IN_TARGET, "abroad"),
        {},
        ["'abroad' of 'region'", "never saw"],
    ),
    "level unseen by an arm": (
        put("region", TRIAL.query("A == 1 and region == 'east'").index, "north"),
        {},
        ["outcome model of arm 1 never saw level 'east' of 'region'"],
    ),
    "value unseen by an arm": (
        COHORT.assign(X3=COHORT.X3 * (COHORT.A != 0)),
        {},
        ["arm 0 never saw such values of 'X3'"],
    ),
    **{
        f"number {v}": (with_text("X1", v), {}, ["'X1'", "mostly numbers", repr(v)])
        for v in ("12,5", "1,200", "n/a", ".", "<5")
    },
    "decimal commas": (
        COHORT.assign(X1=COHORT.X1.astype(str).str.replace(".", ",")),
        {},
        ["'X1'", "decimal="],
    ),
    "whole numbers as text": (COHORT.assign(X1=AGE.astype(str)), {}, ["'X1'", "codes or amounts"]),
    "letter case": (
        put("region", IN_TRIAL, "North"),
        {},
        ["'North', 'north'", "categorical dtype"],
    ),
    "letter case in a comparison": (
        put("region", IN_TRIAL, "North"),
        formulas("I(region == 'north')"),
        ["letter case"],
    ),
    "letter case in arms": (put("arm", IN_TRIAL, "Low"), {"treatment": "arm"}, ["'Low', 'low'"]),
    "dates": (COHORT.assign(X1=DAYS), {}, ["'X1' holds dates", "days since"]),
    "date objects": (COHORT.assign(X1=DAYS.dt.date), {}, ["'X1' holds dates"]),
    "dates as text": (COHORT.assign(X1=DAYS.dt.strftime("%d.%m.%Y")), {}, ["'X1' holds dates"]),
    "durations": (COHORT.assign(X1=DAYS - DAYS.min()), {}, ["'X1' holds dates or durations"]),
    "lists": (COHORT.assign(X1=[[1]] * len(COHORT)), {}, ["'X1' holds lists"]),
    "infinite covariate": (put("X1", IN_TRIAL, np.inf), {}, ["'X1' is infinite or undefined in 3"]),
    "infinite outcome": (put("Y", IN_TRIAL, np.inf), {}, ["'Y' has infinite"]),
    "log of 0": (
        COHORT,
        {"outcome": "log(visits) ~ X1"},
        [r"'log\(visits\)' is infinite", "log1p"],
    ),
    "root of a negative": (
        COHORT,
        formulas("sqrt(X1)"),
        [r"'sqrt\(X1\)' is infinite or undefined"],
    ),
    "misspelt column": (COHORT, formulas("X1 + regoin"), ["'regoin'", "Did you mean 'region'"]),
    "misspelt inside a basis": (COHORT, formulas("bs(XX1, df=4)"), ["Did you mean 'X1'"]),
    "misspelt option": (COHORT, {"weights": "wgt"}, ["Did you mean 'wt'"]),
    "a function is no column": (COHORT, formulas("X1 + scale"), ["no column 'scale'"]),
    "a constant is no column": (COHORT, formulas("X1 + pi"), ["no column 'pi'"]),
    "unknown function": (COHORT, formulas("sqr(X1)"), ["Did you mean 'sqrt'"]),
    "duplicate column": (pd.concat([COHORT, COHORT.X1], axis=1), {}, ["2 columns named 'X1'"]),
    "does not parse": (COHORT, {"outcome": "Y ~ X1 + (X2"}, ["does not parse"]),
    "power outside I": (COHORT, {"outcome": "Y ~ X1 + X1^2"}, [r"I\(x\^2\)"]),
    "outcome on the right": (
        COHORT,
        {"treatment": "A ~ X1 + log(Y)"},
        ["outcome column 'Y' is on the right"],
    ),
    "treatment predicts participation": (
        COHORT,
        {"participation": "S ~ A"},
        ["treatment column 'A'"],
    ),
    "treatment term that never varies": (
        COHORT,
        {"treatment": "arm", "outcome": "Y ~ I(arm == 'hi') + X1"},
        ["same in every arm"],
    ),
    "labels compared with a number": (
        COHORT.assign(g=pd.Categorical(COHORT.D.astype(str))),
        formulas("I(g == 1)"),
        ["'g'", "text with a number"],
    ),
    "numbers compared with a label": (
        COHORT,
        formulas("I(site %in% c('1', '2'))"),
        ["'site'", "text with a number"],
    ),
    "tied knots": (COHORT, formulas("ns(D, df=3)"), ["knots coincide"]),
    "offset": (COHORT, {"treatment": "A ~ X1 + offset(log(wt))"}, ["offset", "person-time"]),
    "no outcome model": (COHORT, {"outcome": "Y"}, ["dr2 needs the outcome model"]),
    "no participation model": (
        COHORT,
        {"participation": "S"},
        ["dr2 needs the participation model"],
    ),
    "participation coded 1 and 2": (COHORT.assign(S=COHORT.S + 1), {}, ["'S' must be 0/1"]),
    "outcome labels": (COHORT.assign(Y=COHORT.region), {}, ["'Y' must hold numbers", "has 'east'"]),
    "one arm": (COHORT.assign(A=1), {}, ["only one arm"]),
    "an arm of one": (put("A", IN_TRIAL[:1], 2), {}, ["Arm 2 of 'A' has 1 usable row"]),
    "unknown reference": (COHORT, {"reference": "placebo"}, ["the arms are 0, 1"]),
    "no target": (TRIAL, {}, ["target has no rows"]),
    "no trial": (TARGET, {}, ["trial has no rows"]),
    "empty frame": (COHORT[:0], {}, ["frame is empty"]),
    "empty population": (
        TRIAL,
        {"population": TARGET[:0], "participation": "~ X1"},
        ["population frame is empty"],
    ),
    "population lacks a column": (
        TRIAL,
        {"population": TARGET.drop(columns="X2"), "participation": "~ X1"},
        ["population frame has no column 'X2'"],
    ),
    "more terms than rows": (
        pd.concat([TRIAL.groupby("A").head(3), TARGET]),
        formulas("X1 + X2 + X3") | {"treatment": "A", "participation": "S ~ 1"},
        ["arm 0 has 4 terms but only 3 rows"],
    ),
    "negative weights": (
        put("wt", IN_TARGET, -1),
        {"weights": "wt"},
        ["'wt' are negative or infinite in 2"],
    ),
    "small population": (COHORT, {"population_size": 3000}, ["below the sample"]),
    "ratio of a negative mean": (COHORT, {"scale": "ratio"}, ["positive", "'Y' in arm 0"]),
    "odds ratio of an amount": (COHORT, {"scale": "odds_ratio"}, ["binary outcome", "'Y'"]),
    "family that does not fit": (COHORT, {"family": "poisson"}, ["'Y' runs from", "Poisson"]),
    "too many arms": (COHORT.assign(A=COHORT.index), {}, ["805 arms", "identifier"]),
    "too many subgroups": (COHORT, {"by": "X1"}, ["by='X1'", "pandas.cut"]),
    "blank subgroup": (COHORT, {"by": "ifelse(X1 > 0, 'high', '')"}, ["in by", "blank label"]),
    "subgroup without an arm": (
        COHORT.assign(g=(COHORT.A != 1) & (COHORT.X1 > 0)),
        {"by": "g"},
        ["Arm 1", "subgroup True"],
    ),
    "subgroups known only in the sub-sample": (
        COHORT.assign(g=COHORT.region.where(COHORT.D == 1)),
        {"by": "g", "subsample": Subsample("D ~ X1")},
        ["known for everyone"],
    ),
    "a subgroup in one cluster": (
        COHORT.assign(g=COHORT.site == 3),
        {"by": "g", "cluster": "site"},
        ["subgroup True", "single cluster of 'site'"],
    ),
    "one cluster": (COHORT.assign(site=1), {"cluster": "site"}, ["single cluster of 'site'"]),
    "probability as a percentage": (
        COHORT.assign(q=50),
        {"treatment": "A", "treatment_prob": "q"},
        ["'q'", "percentages"],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_error(name):
    frame, options, patterns = CASES[name]
    with refused(*patterns):
        dr(frame, **options)


def test_an_identifier_is_refused_before_its_matrix_is_allocated():
    frame = COHORT.assign(person=[f"p{i}" for i in COHORT.index])
    dr(frame)
    tracemalloc.start()
    with refused("more than 2,000", "'person'"):
        dr(frame, "X1 + person")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3001 * 3001 * 8 / 4  # a quarter of the matrix


def test_labels_that_differ_in_case_can_be_declared():
    frame = COHORT.assign(region=COHORT.region.map({"east": "AA", "north": "Aa", "south": "aa"}))
    assert_same(dr(frame, "X1 + X2 + X3 + C(region)"), dr(COHORT))
    assert_same(dr(frame.astype({"region": "category"})), dr(COHORT))


def test_whole_numbers_as_text_can_be_declared():
    frame = COHORT.assign(
        code=COHORT.region.map({"east": "1", "north": "2", "south": "10"}), age=AGE.astype(str)
    )
    assert_same(
        dr(frame, "factor(code) + as.numeric(age)"), dr(COHORT.assign(age=AGE), "region + age")
    )


def test_a_missing_value_mark_among_labels_is_reported():
    with warned("'n/a' was taken as a category"):
        dr(COHORT.assign(region=COHORT.region.replace("south", "n/a")), TERMS)


def test_a_misspelt_label_in_a_term_is_reported():
    with warned("Did you mean 'south'"):
        dr(COHORT, "X1 + I(region == 'suoth')")
