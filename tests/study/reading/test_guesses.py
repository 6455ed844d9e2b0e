"""A guess that can change a sign or an estimand is said, and a safe one is made."""

import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, effect, noted, refused, warned

from pdtransport import TransportWarning

TRIAL, TARGET = COHORT.query("S == 1"), COHORT.query("S == 0")
OWN = {"treatment": "A ~ X1", "outcome": "Y ~ X1"}


def labelled(*labels, frame=TRIAL):
    return frame.assign(A=frame.A.map(dict(enumerate(labels))))


def apart(trial=TRIAL, target=TARGET, method="dr", **options):
    call = {"participation": "~ X1 + region", **OWN, "population": target} | options
    return getattr(trial.transport, method)(**call)


@pytest.mark.parametrize(
    ("control", "treated"),
    [
        ("no treatment", "drug"),
        ("Placebo arm", "Drug arm"),
        ("placebo", "drug + placebo"),
        ("Control group", "Inhaled NO"),
        ("control", "NO 20 ppm"),
        ("2: placebo", "1: drug"),
        ("usual care", "yoga"),
    ],
)
def test_a_whole_label_names_the_control_without_a_warning(control, treated):
    with warnings.catch_warnings():
        warnings.simplefilter("error", TransportWarning)
        fit = labelled(control, treated).transport.ate(**OWN)
    assert_same(fit, TRIAL.transport.ate(**OWN))


@pytest.mark.parametrize(
    ("labels", "taken"),
    [
        (("usual care", "tight control"), "tight control"),
        (("Nitrogen", "Inhaled NO"), "Inhaled NO"),
        (("Air", "NO"), "NO"),
        (("surgery", "drug"), "drug"),
        (("sham", "active"), "active"),
    ],
)
def test_any_other_text_is_a_guess_that_keeps_its_sign_and_warns(labels, taken):
    with warned(f"taken to be {taken!r}.*reference="):
        assert effect(labelled(*labels).transport.ate(**OWN)).reference == taken


def test_a_guess_that_decides_the_target():
    with refused("reference="):
        labelled("usual care", "tight control").transport.att(**OWN)
    for labels in (("vehicle control", "active"), (1, 2)):
        with warned("who the ATT is about"):
            assert_same(labelled(*labels).transport.att(**OWN), TRIAL.transport.att(**OWN))


def test_focal_settles_two_arms():
    frame = labelled("usual care", "tight control")
    assert_same(frame.transport.att(**OWN, focal="tight control"), TRIAL.transport.att(**OWN))
    assert effect(TRIAL.transport.att(**OWN, focal=0)).estimate == pytest.approx(
        -effect(TRIAL.transport.atc(**OWN)).estimate
    )


@pytest.mark.parametrize("ordered", [True, False])
def test_an_arrow_dictionary_keeps_its_order(ordered):
    pa = pytest.importorskip("pyarrow")
    frame = (
        labelled("v", "u").sort_values("A").astype({"A": pd.CategoricalDtype(["v", "u"], ordered)})
    )
    arrow = pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype)
    assert_same(arrow.transport.ate(**OWN), TRIAL.transport.ate(**OWN))


@pytest.mark.parametrize("spell", [str.upper, str.lower, " {} ".format, "\ufeff{}".format])
@pytest.mark.parametrize("terms", ["X1 + region", "."])
def test_headers_in_another_spelling(spell, terms):
    trial, target = (f[["X1", "region", "wt", "site", "A", "Y"]] for f in (TRIAL, TARGET))
    options = {"weights": "wt", "cluster": "site", "participation": f"~ {terms}"}
    for pair in ((trial.rename(columns=spell), target), (trial, target.rename(columns=spell))):
        fit = apart(*pair, **options)
        assert_same(fit, apart(trial, target, **options))
        assert "was read as" in repr(fit)


def test_a_name_that_two_headers_fit_is_refused():
    with refused("'WT', 'Wt'", "Rename"):
        apart(target=TARGET.rename(columns={"wt": "WT", "c": "Wt"}), weights="wt")


def test_a_column_with_a_role_is_not_taken_for_another():
    with refused("no column 'y'"):
        dr(COHORT, outcome="Y ~ X1 + y")


def test_accents_in_either_unicode_form():
    def spelt(frame, form):
        name, level = (unicodedata.normalize(form, text) for text in ("région", "côte"))
        return frame.assign(**{name: frame.region.replace("east", level)})

    fit = apart(spelt(TRIAL, "NFD"), spelt(TARGET, "NFC"), participation="~ X1 + région")
    assert_same(fit, apart())


def test_a_target_without_the_weights():
    with warned("population frame has no column 'wt'"):
        apart(target=TARGET.drop(columns="wt"), weights="wt")


@pytest.mark.parametrize("total", [1, len(TARGET)])
def test_rescaled_weights_are_no_population(total):
    scaled = TARGET.assign(wt=TARGET.wt / TARGET.wt.sum() * total)
    with warned("rescaled.*population_size"):
        apart(target=scaled, method="ipsw", weights="wt")
    with warned("rescaled.*population_size"):
        dr(pd.concat([TRIAL, scaled]), weights="wt", target="all")
    assert not noted(apart(method="ipsw", weights="wt"), "rescaled")
    assert not noted(dr(COHORT.assign(wt=COHORT.wt / 9), weights="wt", target="all"), "rescaled")


def test_what_file_formats_do_to_numbers():
    sas = COHORT.replace({name: {0: 5.397605346934028e-79} for name in ("S", "A", "event")})
    swapped = COHORT.astype({"S": ">i4", "site": ">i2", "X1": ">f8", "A": ">f4"})
    options = {"outcome": "event ~ X1", "scale": "odds_ratio", "cluster": "site"}
    for frame in (sas, swapped):
        assert_same(dr(frame, **options), dr(COHORT, **options))


def test_tuples_as_labels():
    frame = labelled(("drug", 0), ("drug", 10), frame=COHORT)
    frame["region"] = list(zip(frame.region, frame.region, strict=True))
    fit = dr(frame, by="region", reference=("drug", 0), cluster="site")
    assert_same(fit, dr(COHORT, by="region", cluster="site"))
    assert effect(fit).treatment == ("drug", 10)
    assert "('drug', 10) vs" in str(fit.summary())
    for table in (fit.balance(), fit.ess(), fit.heterogeneity(), fit.vcov(), fit.influence()):
        assert len(table)
    assert dr(frame).vcov().shape == (2, 2)


def test_the_remedy_for_yes_no_and_unknown():
    dead = COHORT.event.map({0: "N", 1: "Y"}).mask(COHORT.index % 50 == 1, "U")
    with refused("replace.'U', None", "== 'Y'"):
        dr(COHORT.assign(Y=dead))


@pytest.mark.parametrize(
    ("method", "options"), [("dr", {}), ("om", {}), ("iow", {"weighting": "calibration"})]
)
def test_a_covariate_in_other_units(method, options):
    trial, target = TRIAL.assign(X1=60 + 8 * TRIAL.X1), TARGET.assign(X1=12 * (60 + 8 * TARGET.X1))
    with warned("same units") if method == "om" else refused("'X1' averages", "same units"):
        apart(trial, target, method, **options)


def test_a_note_that_changed_a_number_is_printed():
    assert "Capped" in repr(dr(COHORT, truncate=0.9))
    assert "weight of 0" in repr(dr(COHORT.assign(wt=np.sign(COHORT.index)), weights="wt"))
    assert "Notes" not in repr(dr(COHORT))
