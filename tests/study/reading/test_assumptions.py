"""What is assumed of a frame's headers, weights and units is said, or else refused."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from common import COHORT, assert_same, dr, noted, refused, warned

TRIAL, TARGET = COHORT.query("S == 1"), COHORT.query("S == 0")
MODELS = {"treatment": "A ~ X1", "outcome": "Y ~ X1"}


def apart(trial=TRIAL, target=TARGET, method="dr", **options):
    call = {"participation": "~ X1 + region", **MODELS, "population": target} | options
    return getattr(trial.transport, method)(**call)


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


def test_rescaled_weights_are_judged_by_their_people():
    heavy = np.arange(len(TARGET)) % 2 == 0
    target = TARGET.assign(wt=np.where(heavy, 1.9, 0.1), n=np.where(heavy, 9, 1))
    assert not noted(apart(target=target, method="ipsw", weights="wt", counts="n"), "rescaled")


def test_what_file_formats_do_to_numbers():
    sas = COHORT.replace({name: {0: 5.397605346934028e-79} for name in ("S", "A", "event")})
    swapped = COHORT.astype({"S": ">i4", "site": ">i2", "X1": ">f8", "A": ">f4"})
    options = {"outcome": "event ~ X1", "scale": "odds_ratio", "cluster": "site"}
    for frame in (sas, swapped):
        assert_same(dr(frame, **options), dr(COHORT, **options))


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
