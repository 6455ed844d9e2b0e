"""Labels in columns, rules and formulas: bands, and slips of the pen."""

import warnings

import numpy as np
import pandas as pd
import pytest
from common import assert_same, people, refused, warned

import pdtransport

PEOPLE = people(900)
CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}


def dr(frame=PEOPLE, **options):
    return frame.transport.dr(**CALL | options)


def notes(result, code):
    return [note for note in result.notes if note.code == code]


def cycled(values):
    return np.resize(np.array(values, dtype=object), len(PEOPLE))


@pytest.mark.parametrize(
    "bands",
    [
        ["<=20", "20-50", ">50"],
        ["<65", ">=65"],
        ["<1%", "1-49%", "\u226550%"],
        ["0", "1", "2+"],
        ["0", "1-3", ">3", "Unknown"],
    ],
)
def test_bands_are_categories(bands):
    frame = PEOPLE.assign(band=cycled(bands))
    assert_same(dr(frame, participation="S ~ band"), dr(frame, participation="S ~ C(band)"))


@pytest.mark.parametrize(
    "values",
    [["<0.5", "0.7", "1.2"], ["<1", "1", "2", "3"], ["<5", ">90", "17", "40"], ["1,5", "2,5"]],
)
def test_measurements_with_limits_are_still_refused(values):
    with refused("mostly numbers"):
        dr(PEOPLE.assign(lab=cycled(values)), participation="S ~ lab")


def test_an_amount_with_a_value_label_is_named_as_the_cause():
    age = (50 + 10 * PEOPLE.x).round().astype(object).mask(PEOPLE.u < 0.02, "Refused")
    with refused("'age'", "'Refused'", "convert_categoricals=False"):
        dr(PEOPLE.assign(age=age.astype("category")), participation="S ~ age")
    scale = pd.Categorical(cycled(["Never", 2, 3, 4, "Always"]))
    assert not notes(dr(PEOPLE.assign(k=scale), participation="S ~ k"), "labelled_amount")
    sites = PEOPLE.assign(k=pd.Categorical(cycled([*range(12), "Other"])))
    assert notes(dr(sites, participation="S ~ k"), "labelled_amount")
    assert not notes(dr(sites, participation="S ~ C(k)"), "labelled_amount")


@pytest.mark.parametrize(
    "options",
    [
        {"eligible": "g != 'F'"},
        {"eligible": "'F' != g & x > -2"},
        {"eligible": "g %in% c('m', 'F')"},
        {"eligible": "g not in ['F']"},
        {"eligible": "!g.isin(['F'])"},
        {"eligible": "tolower(g) != 'F'"},
        {"by": "I(g == 'F' | z == 1)"},
        {"participation": "S ~ x + I(g == 'F')", "outcome": "Y ~ I(x * (g != 'F'))"},
    ],
)
def test_a_label_that_no_row_has_warns_once(options):
    fit = dr(**options)
    (note,) = notes(fit, "label_in_no_row")
    assert note.fields["absent"] == ("F",) and "g" in note.fields["column"]
    assert "Did you mean 'f'?" in note
    assert not notes(fit, "constant_term")


def test_a_label_of_one_source_or_one_trial_is_no_slip():
    study = np.where(PEOPLE.u < 0.5, "a", "b")
    site = PEOPLE.g.mask((PEOPLE.z == 1) & (PEOPLE.S == 0), "abroad")
    frame = PEOPLE.assign(study=study, site=site.mask((PEOPLE.u < 0.1) & (PEOPLE.S == 1), "pilot"))
    call = {"eligible": "site != 'abroad' & toupper(site) != 'PILOT'", "trials": "study"}
    trial, target = frame.query("S == 1"), frame.query("S == 0")
    for fit in (dr(frame, **call), dr(trial, participation="~ x", population=target, **call)):
        assert not notes(fit, "label_in_no_row")
    assert len(notes(dr(frame, eligible="g != 'F'", trials="study"), "label_in_no_row")) == 1


def test_a_key_of_labelled_that_names_nothing_warns():
    fit = dr(by="g", eligible="u > 0.1")
    other = dr(PEOPLE.assign(W=PEOPLE.Y), outcome="W ~ x")
    both = pdtransport.combine({"one": fit, "other": other})
    with warnings.catch_warnings():
        warnings.simplefilter("error", pdtransport.TransportWarning)
        fit.labelled({"Y": "Pain", "u": "Luck", "g": {"f": "Women", "m": "Men", "x": "Other"}})
        assert "Weight" in str(both.labelled({"Y": "Pain", "W": "Weight", "g": "Sex"}).summary())
    for result in (fit, both):
        with warned("'Yy'.*Did you mean 'Y'") as caught:
            result.labelled({"Yy": "Pain", "nothing": "Else"})
        assert len(caught) == 1
    with warned("'F' in 'g'"):
        fit.labelled({"g": {"F": "Women", "m": "Men"}})


def test_a_term_that_is_undefined_only_in_the_target_suggests_a_rule():
    frame = PEOPLE.assign(psa=PEOPLE.u.mask((PEOPLE.S == 0) & (PEOPLE.index % 50 == 0), 0))
    for options in ({"participation": "S ~ log(psa)"}, {"outcome": "Y ~ A + I(A * log(psa))"}):
        with refused("of the target", "eligible=") as caught:
            dr(frame, **options)
        assert "log1p" not in str(caught.value)
        fit = dr(frame, eligible="psa > 0", **options)
        assert_same(fit, dr(frame.query("psa > 0"), **options))
    with refused("log1p", "eligible="):
        dr(frame.assign(psa=PEOPLE.z), participation="S ~ log(psa)")


@pytest.mark.parametrize(
    "rule",
    [
        " | ".join(f"code == {k}" for k in range(300)),
        " & ".join(f"code != {k}" for k in range(300, 400)) + " and x < 9" * 2000,
        " or ".join(f"(code >= {k} and code < {k + 1})" for k in range(300)),
        " + ".join(f"(code == {k})" for k in range(300)) + " > 0",
    ],
    ids=["or", "and", "both", "sum"],
)
def test_a_long_rule(rule):
    frame = PEOPLE.assign(code=PEOPLE.index % 400)
    assert_same(dr(frame, eligible=rule), dr(frame.query("code < 300")))
