"""Leaving people out must not change whom the others stand for."""

import numpy as np
import pandas as pd
import pytest
from common import assert_same, dr, people, refused, warned

from pdtransport import Subsample, Transport

PEOPLE = people(900)
TWO_PHASE = PEOPLE.assign(D=(np.random.default_rng(1).random(900) < 0.3 + 0.5 * PEOPLE.z) * 1)
TWO_PHASE["lab"] = TWO_PHASE.u.where((TWO_PHASE.S == 1) | (TWO_PHASE.D == 1))


def subsampled(**options):
    return dr(TWO_PHASE, "x", **{"subsample": Subsample("D ~ z")} | options)


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize("rule", ["lab < 0.8", "!is.na(lab) & lab < 0.8", "is.na(lab) | lab < 0.8"])
def test_a_rule_on_what_only_the_subsample_has_is_refused(rule, missing):
    with refused("eligible uses 'lab'", "outside the sub-sample"):
        subsampled(eligible=rule, missing=missing)


def test_such_a_rule_is_refused_for_an_engine_too():
    pytest.importorskip("pyarrow")
    population = pytest.importorskip("polars").from_pandas(TWO_PHASE.query("S == 0"))
    with refused("eligible uses 'lab'"):
        Transport(TWO_PHASE.query("S == 1")).iow(
            population=population,
            participation="~ x",
            treatment="A",
            outcome="Y",
            subsample=Subsample("D ~ z"),
            eligible="!is.na(lab) & lab < 0.8",
        )


def test_such_a_rule_may_concern_the_trial_alone():
    assert_same(subsampled(eligible="S == 0 | lab < 0.8"), subsampled(eligible="S == 0 | u < 0.8"))


def test_a_subsample_model_cannot_drop_all_the_unsampled():
    with refused("Subsample's formulas use 'lab'"):
        subsampled(subsample=Subsample("D ~ z", auxiliary="lab"), missing="drop")


@pytest.mark.parametrize("source", [0, 1])
@pytest.mark.parametrize("eligible", [None, "u < 0.7"])
def test_dropped_rows_are_trimmed_at_the_rate_of_the_others(source, eligible):
    """Copies of a source's rows that have a gap say as much as a weight of 2 on those rows."""
    options = {"target": "all", "population_size": 3000, "trim": 0.7, "eligible": eligible}
    copies = PEOPLE[source == PEOPLE.S].assign(x=np.nan)
    dropped = dr(pd.concat([PEOPLE, copies]), "x", missing="drop", **options)
    doubled = dr(PEOPLE.assign(w=1 + (source == PEOPLE.S)), "x", weights="w", **options)
    assert_same(dropped, doubled)


def test_unknown_eligibility_beside_a_population_size_warns():
    gaps = PEOPLE.assign(u=PEOPLE.u.mask(PEOPLE.index % 5 == 0))
    with warned("unknown for 180 rows.*count as eligible"):
        dr(gaps, "x", eligible="u < 0.5", missing="drop", target="all", population_size=3000)
