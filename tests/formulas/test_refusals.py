"""A formula that cannot give R's numbers is refused with the true reason."""

import subprocess
import sys
import warnings

import pytest
from common import COHORT, dr, refused, warned
from spans import PEOPLE, design

from pdtransport import TransportError
from pdtransport.formulas.limits import excess

REASONS = {
    "strata(sex)": "stratum",
    "survival::cluster(k)": "cluster=",
    "frailty(k)": "random effects",
    "age + (1 | k)": "random effect",
    "age + (1 + age || k)": "random effect",
    "tt(age)": "vary with time",
    "mgcv::s(age)": "penalized",
    "rcs(age, 4)": r"ns\(x, knots",
    "Surv(age, b)": "left of the outcome",
    "ifelse(is.na(age), 0, age)": "missing value never reaches",
    "age:offset(bmi)": "only be added",
    "age + bmi > 27": "as one variable",
    "(age - 50)^2": "inside I",
    "(age - mean(age))^2": "write I",
    "bmi:(age - median(age))": "write I",
    "age * 1": "variable on each side",
    "I(k == c(1, 2))": "%in%",
    "I(age:bmi)": r"a \* b",
    "I(k = 1)": "no argument 'k'",
    "d$age": "without a frame",
    "sqrt(age, bmi)": "too many arguments",
    "np.maximum(age, bmi, k)": "pmin or pmax",
    "np.cumsum(age)": "row-by-row",
    "I(age - age[1])": "order has no meaning",
    "I(log(age - 50) > 0)": "undefined",
    "cut(inc, c(0, 5000, Inf))": "include.lowest",
    "cut(inc, quantile(inc))": "not all different",
    "factor(k, 1:3)": "does not list 4",
    "relevel(factor(reg), 'south')": "not among the levels",
    "as.numeric(relevel(factor(b), 1))": "label or, as in R, a position",
    "ifelse(bb, factor(reg), 'x')": "as.character",
    "I(sex > 'F')": "no order",
    "I(ns(age, 3)^2)": "not the same columns",
    "poly(k, 4)": "distinct values",
    "C(reg, contr.sum(5))": "for 5 levels",
    "mean(age)": "one value for each row",
    "bs(age, df = 1e7)": "more than 2,000",
    "cut(age, 1e9)": "more than 100,000",
    "I(k %in% 1:1e12)": "more than 100,000",
    "(" * 500 + "age" + ")" * 500: "nested",
}


@pytest.mark.parametrize("terms", REASONS, ids=lambda terms: terms[:40])
def test_the_reason(terms):
    with refused(REASONS[terms]):
        design(terms)


@pytest.mark.parametrize("name", ["is.na", "Surv", "rank", "mode", "sinc", "cor", "logb", "lm"])
def test_another_function_is_not_proposed(name):
    with pytest.raises(TransportError, match="cannot call") as caught:
        design(f"{name}(age)")
    assert "Did you mean" not in str(caught.value)


def test_a_name_with_spaces_asks_for_backticks():
    with refused("backticks"):
        design("blood pressure + age", PEOPLE.assign(**{"blood pressure": 1}))


def test_a_sum_on_the_left_warns_unless_it_is_in_i():
    with warned(r"I\(Y \+ visits\).*one call for each"):
        dr(COHORT, outcome="Y + visits ~ X1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for left in ("I(Y + visits)", "Y - visits", "Y + 1"):
            dr(COHORT, outcome=f"{left} ~ X1")
    assert not [w for w in caught if "one sum" in str(w.message)]


def test_the_limits_lie_above_real_studies():
    assert excess(10_000_000, 30, 5) is None
    assert "cells" in excess(100_000_000, 30)
    assert "too many to fit" in excess(200_000, 1900)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_large_matrices_are_refused_under_a_memory_cap():
    code = """
import resource, numpy as np, pandas as pd, pdtransport
row = np.arange(200_000)
frame = pd.DataFrame({"S": row % 2, "A": row // 2 % 2, "Y": row % 7})
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
for levels in (1900, 1500):
    try:
        frame["g"] = row % levels
        frame.transport.om(participation="S", treatment="A", outcome="Y ~ C(g)")
    except pdtransport.TransportError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert "'C(g)' alone gives 1,899" in printed[0]
    assert "not enough memory" in printed[1]
