"""Terms and rules in words."""

import pytest

from pdtransport.analysis.labels import Names
from pdtransport.formulas.wording import Wording, in_series, unit_of_time

NAMES = Names({"age": "Age", "I(x^4)": "Its own label"}, {"sex": {1: "Male"}})
WORDS = Wording(NAMES, ("age", "CD4-count", "a:b"), {"squash": abs})


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("C(grade)", "grade (categorical)"),
        ('relevel(factor(grade), ref = "2")', "grade (categorical)"),
        ("ns(age, df=3)", "a natural cubic spline in Age (3 degrees of freedom)"),
        ("splines::ns(df = 2, x = age)", "a natural cubic spline in Age (2 degrees of freedom)"),
        ("bs(age, knots=c(4, 6), degree=1)", "a B-spline of degree 1 in Age (knots at 4 and 6)"),
        ("poly(age, 2)", "a polynomial of degree 2 in Age"),
        ("I(age**2)", "the square of Age"),
        ("I(x^4)", "Its own label"),
        ("np.log(age + 1)", "the logarithm of (Age plus 1)"),
        ("I(log(age) + 1)", "(the logarithm of Age) plus 1"),
        ("I(w / h^2)", "w divided by (the square of h)"),
        ("cut(age, c(-Inf, 40, 60, Inf))", "Age in bands (cut at 40 and 60)"),
        ("I(age >= 65)", "an indicator of Age at least 65"),
        ("sex:log(age)", "the interaction of sex with the logarithm of Age"),
        ("x:age:CD4-count", "the interaction of x, Age and CD4-count"),
        ("region[T.north]:age", "the interaction of region (north) with Age"),
        ("a:b", "a:b"),  # a column's name
        (
            "sex:g %in% 1:3",
            "the interaction of sex with an indicator of g equal to a whole number from 1 to 3",
        ),
        ("log(age, 2)", "\u201clog(age, 2)\u201d"),
        ("poly(age, x, degree=2)", "\u201cpoly(age, x, degree=2)\u201d"),
        ("sqrt(squash(age))", "the square root of \u201csquash(age)\u201d"),
        ("unsaved(age)", "\u201cunsaved(age)\u201d"),
    ],
)
def test_terms(code, words):
    assert WORDS.term(code) == words


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("nodes > 0 & grade > 1", "nodes above 0 and grade above 1"),
        ("a > 0 & b < 1 & c <= 2", "a above 0, b below 1 and c at most 2"),
        ("18 <= age < 65", "Age at least 18 and Age below 65"),
        ("a > 1 | b > 1 & c > -1", "either a above 1 or (b above 1 and c above -1)"),
        ("!(age < 50 | smoker)", "Age at least 50 and smoker recorded as false"),
        ("x > 0 & !(a == 1 & b != 2)", "x above 0 and (either a other than 1 or b equal to 2)"),
        ("sex == 1 and not is.na(age)", "sex recorded as Male and Age recorded"),
        ("site %in% c('N', 'S')", "site recorded as N or S"),
        ("x > 0 & ~stage.isin([3, 4])", "x above 0 and stage other than 3 or 4"),
        ("stage not in [3, 4]", "stage other than 3 or 4"),
        ("between(age, 18, 65)", "Age from 18 to 65"),
        (
            "age.between(1, 2, inclusive='left')",
            "\u201cage.between(1, 2, inclusive='left')\u201d true",
        ),
        ("x > 0 & -1 < -2", "x above 0 and \u201c-1 < -2\u201d true"),
        ("age > median(age)", "Age above the median of Age"),
    ],
)
def test_rules(code, words):
    assert WORDS.rule(code) == words


def test_a_series_stays_unambiguous():
    assert in_series(["a", "b", "c"]) == "a, b and c"
    assert in_series(["Age, years", "Sex"]) == "Age, years; and Sex"
    assert in_series(["the square of a", "b"]) == "the square of a, and b"


def test_a_unit_is_taken_only_where_a_name_states_it():
    stated = ["Years", "Follow-up (months)", "time_days", "Time in weeks", "Time, hours"]
    assert list(map(unit_of_time, stated)) == ["year", "month", "day", "week", "hour"]
    assert not any(
        map(unit_of_time, ["Time", "Death within 5 years", "year", "Days (or in years)"])
    )
