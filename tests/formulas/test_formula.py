"""Formulas mean what they mean in R; these also hold formulaic to what we use of it."""

import random

import formulaic
import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, formulas, noted, refused
from scipy.interpolate import CubicSpline

import pdtransport
from pdtransport.formulas.formula import right_side

X1, X2 = COHORT.X1, COHORT.X2


@pytest.mark.parametrize(
    ("spelling", "values"),
    [
        ("I(X1^2)", X1**2),
        ("I(2 * X1^2 + X2)", 2 * X1**2 + X2),
        ("I(-X1^2 + X2)", X2 - X1**2),
        ("{X1 ** 3}", X1**3),
        ("I(site^2)", COHORT.site**2),
        ("sqrt(abs(X1))", np.sqrt(abs(X1))),
        ("I(log(site + 1, 2) + X1)", np.log2(COHORT.site + 1) + X1),
        ("np.exp(X1)", np.exp(X1)),
        ("I(X1 > 0 & X2 < 1)", (X1 > 0) & (X2 < 1)),
        ("I((X1 > 0) | !(X2 < 1))", (X1 > 0) | (X2 >= 1)),
        ("I((X1 > 0) & ~(X2 < 1))", (X1 > 0) & (X2 >= 1)),
        ("I((X1 > 0) + (X2 > 0))", 1 * (X1 > 0) + (X2 > 0)),
        ("I((X1 > 0) == TRUE)", X1 > 0),
        ("I(region %in% c('east', 'a^b~c'))", COHORT.region == "east"),
        ("I(region.isin(['east']))", COHORT.region == "east"),
        ("I(site %% 2)", COHORT.site % 2),
        ("ifelse(X1 > 0, X2, 0)", X2.where(X1 > 0, 0)),
        ("ifelse(X1 > 0, 'up', 'down')", X1 > 0),
        ("pmax(X1, 0)", X1.clip(lower=0)),
        ("cut(X1, c(-Inf, 0, 1, Inf))", pd.cut(X1, [-9, 0, 1, 9])),
        ("scale(X1)", X1),
        ("Q('X1')", X1),
        ("factor(site %% 3)", (COHORT.site % 3).astype("category")),
        ("as.factor(region)", COHORT.region),
        ("relevel(region, ref='south')", COHORT.region),
        ("C(region, contr.sum)", COHORT.region),
        ("C(region, Treatment('north'))", COHORT.region),
        ("C(region, levels=['south', 'north', 'east'])", COHORT.region),
    ],
)
def test_a_spelling_is_its_column(spelling, values):
    assert_same(dr(COHORT, f"X3 + {spelling}"), dr(COHORT.assign(made=values), "X3 + made"))


@pytest.mark.parametrize(
    ("spelling", "plain"),
    [
        ("(X1 + X2 + X3)^2", "X1 + X2 + X3 + X1:X2 + X1:X3 + X2:X3"),
        ("poly(X1, 2)", "X1 + I(X1**2)"),
        ("poly(X1, degree=2, raw=TRUE)", "X1 + I(X1**2)"),
        ("bs(X1, df=3)", "poly(X1, 3)"),
        ("ns(X1, df=1)", "X1"),
        ("0 + region + X1", "region + X1"),
        ("region / X1", "region * X1"),
        ("X1 * X2 - X1:X2", "X1 + X2"),
    ],
)
def test_a_spelling_is_its_terms(spelling, plain):
    assert_same(dr(COHORT, spelling), dr(COHORT, plain))


def test_ns_spans_natural_splines_with_knots_at_quantiles():
    knots = np.quantile(X1, np.linspace(0, 1, 4))
    basis = CubicSpline(knots, np.eye(4), bc_type="natural")(X1)
    frame = COHORT.assign(b1=basis[:, 1], b2=basis[:, 2], b3=basis[:, 3])
    assert_same(dr(frame, "ns(X1, df=3)", treatment="A"), dr(frame, "b1 + b2 + b3", treatment="A"))


@pytest.mark.parametrize(
    "terms",
    [
        "X1 * region",
        "X1:region",
        "0 + region:X1 + X2",
        "region * C(site % 2)",
        "region:C(site % 2)",
        "0 + region + C(site % 2)",
        "bs(X1, df=5):X2",
        "cr(X1, df=4)",
    ],
)
def test_matrices_span_what_formulaic_s_span(terms):
    matrix = dr(COHORT, "1", participation=f"S ~ {terms}".replace("%", "%%"))._analysis.study
    ours = (
        matrix.matrices["participation"].in_own_units(matrix.matrices["participation"].values[0]).T
    )
    theirs = formulaic.model_matrix(terms, COHORT.iloc[matrix.origin.positions]).to_numpy(
        dtype=float
    )
    ranks = {np.linalg.matrix_rank(m, tol=1e-7) for m in (ours, theirs, np.hstack([ours, theirs]))}
    assert len(ranks) == 1


def test_plain_cr_loses_its_redundant_column_with_a_note():
    assert noted(dr(COHORT, "cr(X1, df=4)"), "leaves out 'cr(X1, df=4)[4]'")


@pytest.mark.parametrize(
    "terms",
    [
        "C(A) * X1",
        "center(A) * X1",
        "I(A - A.mean()) * X1",
        "A + X1 + I(A * X1)",
        "I(A == TRUE) * X1",
    ],
)
def test_setting_the_treatment_keeps_its_coding(terms):
    frame = COHORT.astype({"A": "boolean"})
    assert_same(dr(frame, outcome=f"Y ~ {terms}"), dr(COHORT, outcome="Y ~ X1"))


def test_left_sides():
    frame = COHORT.assign(source=np.where(COHORT.S, "trial", "registry"), los=np.exp(COHORT.Y))
    frame["drug"] = frame.A.map({0: "none", 1: "aspirin"})
    options = formulas("X1", s='I(source == "trial")', a="I(drug != 'none')", y="log(los)")
    assert_same(frame.transport.dr(**options), dr(COHORT, "X1"))
    assert_same(
        frame.transport.dr(**options | {"outcome": "log(los) ~ drug * X1"}), dr(COHORT, "X1")
    )


def test_a_change_from_baseline_may_be_adjusted_for_the_baseline():
    assert_same(
        dr(COHORT.assign(post=COHORT.Y + X1), outcome="I(post - X1) ~ X1"),
        dr(COHORT, outcome="Y ~ X1"),
    )


def test_a_column_that_varies_within_an_arm_cannot_be_set():
    options = {"treatment": "I(arm != 'placebo')"}
    with refused("varies within the arms"):
        dr(COHORT, **options, outcome="Y_arm ~ arm + X1")
    assert_same(
        dr(COHORT, **options, outcome="Y_arm ~ I(arm != 'placebo') * X1"),
        dr(COHORT, **options, outcome="Y_arm ~ X1"),
    )


def test_the_dot_is_every_column_without_a_role():
    frame, options = (
        COHORT[["S", "A", "Y", "X1", "X2", "region", "wt", "site"]],
        {"weights": "wt", "cluster": "site"},
    )
    assert_same(dr(frame, ". - X2", **options), dr(frame, "X1 + region", **options))


def test_a_local_variable_never_stands_in_for_a_column():
    age = COHORT.X1  # noqa: F841
    with refused("no column 'age'"):
        dr(COHORT, "I(age + X1)")


def test_a_wide_formula_parses():
    names = tuple(f"x{i}" for i in range(1500))
    assert len(right_side("~ .", names, names).terms) == 1501


NAMES = """X1 X2 region `X1` `a_b` A Y S TRUE . 0 1 2 9 1.5 'east' "a^b" df="""
CALLS = "I( C( factor( log( ns( poly( bs( c( cut( np. ifelse( X1.clip( ( ( ) ) )"
SYMBOLS = r"+ + + - * : / ^ ** ~ , == > & | ! %in% { } [ ] ` ' \ # = ; é in not if lambda"
PIECES = " ".join([NAMES, CALLS, SYMBOLS]).split()  # `a_b` stands for `a b`
SMALL = COHORT[["S", "A", "Y", "X1", "X2", "region"]][:400].assign(**{"a b": COHORT.X3})


def generated(rng):
    """Half soup, and half well-formed with one piece changed."""
    if rng.random() < 0.5:
        pieces = rng.choices(PIECES, k=rng.randint(1, 7))
    else:
        pieces = (
            rng.choice(
                [
                    "I( X1 ^ 2 ) + C( region ) : `a b`",
                    "( X1 + X2 ) ^ 2 - 1",
                    "ns( X1 , df= 2 ) * A",
                    "I( X1 > 0 & region == 'east' )",
                    "cut( X1 , c( - 9 , 0 , 9 ) )",
                ]
            )
            .replace("`a b`", "`a_b`")
            .split()
        )
        pieces[rng.randrange(len(pieces))] = rng.choice(PIECES)
    text = rng.choice(["", " "]).join(pieces).replace("`a_b`", "`a b`")
    return text + ")" * (text.count("(") - text.count(")"))


def fits_or_is_refused(role, formula):
    try:
        table = dr(SMALL, "X1", **{role: formula}).tidy()
    except pdtransport.TransportError:
        return False
    assert np.isfinite(table.estimate).all(), formula
    return True


def fuzz(seed):
    rng = random.Random(seed)
    role, text = rng.choice(["participation", "treatment", "outcome"]), generated(rng)
    left = {"participation": "S", "treatment": "A", "outcome": "Y"}[role]
    return role, f"{left} ~ {text}" if rng.random() < 0.75 else f"{text} ~ X2"


@pytest.mark.parametrize("term", ["I(2(X1))", "I(X1 * C(region))", "I(X1 + 9^9^9)", "(X1 + X2)^X1"])
@pytest.mark.filterwarnings("error")
def test_odd_formulas_are_refused_without_python_s_own_warnings(term):
    assert not fits_or_is_refused("outcome", f"Y ~ {term}")


def test_generated_formulas_fit_or_are_refused():
    assert 20 < sum(fits_or_is_refused(*fuzz(seed)) for seed in range(600)) < 400
