"""Formula objects and formulaic's transforms, against formulaic's own matrices."""

import subprocess
import sys

import numpy as np
import pytest
from common import refused
from formulaic import Formula, model_matrix
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import ContrastsRegistry
from spans import PEOPLE, columns_of, design, fingerprint, matrix_of

from pdtransport.formulas.formula import is_formula_object, text_of
from pdtransport.notes import Notes
from pdtransport.study.matrices.new_rows import design_frame

FRAME = PEOPLE.astype({"sex": object, "reg": object}).assign(
    **{"body mass": PEOPLE.bmi, "T": PEOPLE.inc, "dose": PEOPLE.k * 1.0}
)
USES = {
    "np": ["np.sqrt(age) + np.where(age > 60, bmi, 0)"],
    **{name: [f"{name}(bmi / 10)"] for name in ("log", "log2", "log10", "exp", "exp2")},
    "bs": ["bs(age, df=5)", "bs(age, knots=[50, 60], degree=2, include_intercept=True)"],
    **{name: [f"{name}(age, df=4)"] for name in ("cc", "cr", "cs")},
    **{name: [f"0 + {name}(age)"] for name in ("center", "scale", "standardize")},
    "poly": ["poly(age, 3)", "poly(age, degree=2, raw=True)"],
    "C": ["C(k)", "C(reg, spans_intercept=False)", "C(sex, levels=['M', 'F'])"],
    "contr": [
        *(f"C(reg, contr.{name})" for name in ("treatment", "SAS", "sum", "helmert", "diff")),
        "C(k, contr.poly)",
        "C(sex, contr.custom([[1], [3]]))",
    ],
    "I": ["I(age * bmi)"],
    "hashed": [f"hashed({name}, levels=3)" for name in ("reg", "k", "bb")],
    "Q": ["Q('body mass')"],
    "Treatment": ["C(sex, Treatment('M'))"],
    **{name: [f"C(k, {name}())", f"C(k, {name})"] for name in ("Poly", "Sum", "Helmert", "Diff")},
}


def assert_formulaics_span(terms, text):
    expected = fingerprint(np.asarray(model_matrix(terms, FRAME), dtype=float))
    np.testing.assert_allclose(fingerprint(design(text, FRAME)), expected, 1e-7, err_msg=terms)


def right_of(terms):
    return text_of(Formula(terms)).removeprefix("~ ")


@pytest.mark.parametrize("name", sorted(set(TRANSFORMS) - {"lag", "exp10"}))
def test_every_transform_has_formulaics_span(name):
    for terms in USES[name]:
        assert_formulaics_span(terms, terms)
        assert_formulaics_span(terms, right_of(terms))
        matrix = matrix_of(terms, FRAME)
        again = design_frame(matrix, FRAME.iloc[[5, 2]])
        np.testing.assert_allclose(again, columns_of(matrix)[[5, 2]], atol=1e-9)


def test_every_scheme_of_contrasts_is_tried():
    schemes = [name for name in vars(ContrastsRegistry) if not name.startswith("_")]
    assert schemes and all(f"contr.{name}" in "".join(USES["contr"]) for name in schemes)


def test_the_transforms_that_differ():
    np.testing.assert_allclose(design("0 + exp10(bmi / 10)")[:, 0], 10 ** (PEOPLE.bmi / 10))
    np.testing.assert_array_equal(design("hashed(dose, 3)", FRAME), design("hashed(k, 3)"))
    with refused("order of the rows"):
        design(right_of("lag(age)"))


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "age * sex + reg - 1",
        "0 + sex:reg + age:sex",
        "(age + bmi + sex)**2 - age:bmi",
        "reg / age",
        "`body mass`:sex + np.log(`body mass`) + T",
        "{age - bmi} + {-age**2} + {age % 7 * 2} + {age > 60}",
        "{(b & (k > 2)) == 0} + {(`body mass` > 25) | (sex == 'F')}",
        "{~((age > 60) & (bmi < 25))} + {age.clip(50, 60)}",
    ],
)
def test_an_object_is_the_model_of_its_terms(terms):
    assert_formulaics_span(terms, right_of(terms))


@pytest.mark.parametrize(
    ("terms", "code"),
    [("age:bmi + age:sex", "level_lost_in_interaction"), ("bb:age", "logical_as_factor")],
)
def test_it_is_said_where_r_codes_the_terms_otherwise(terms, code):
    notes = Notes()
    matrix_of(right_of(terms), notes=notes)
    assert [note.code for note in notes] == [code]


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("Y~x", "Y~x"),
        (Formula("x"), "~ x"),
        (Formula("~ x + z"), "~ x + z"),
        (Formula("Y ~ 1"), "Y ~ 1"),
        (Formula("`my y` ~ x*z - 1"), "`my y` ~ 0 + x + z + x:z"),
        (Formula("Surv(t, d == 1) ~ offset(log(w))"), "Surv(t, d == 1) ~ offset(log(w))"),
        (Formula("{a + b} ~ x"), "I(a + b) ~ x"),
    ],
)
def test_text(formula, text):
    assert text_of(formula) == text
    assert is_formula_object(formula) != isinstance(formula, str)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        (Formula("Y ~ x | z"), "several parts"),
        (Formula("x | z"), "several parts"),
        (Formula(first="x", second="z"), "several parts"),
        (Formula("a + b ~ x"), "one variable"),
        (Formula("Y ~ 2:x"), "multiplies"),
        (Formula("Y ~ I(x^2)"), "exclusive or"),
        (3, "not int"),
    ],
)
def test_what_is_refused(formula, reason):
    with refused(reason):
        text_of(formula)


def test_asking_does_not_import_formulaic():
    script = (
        "import sys; from pdtransport.formulas.formula import is_formula_object as ask;"
        "assert not ask(3) and 'formulaic' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
