"""A warning is for what chance does not explain; the rest is a note, or nothing."""

import numpy as np
import pandas as pd
import pytest
from common import people

from pdtransport import Survey
from pdtransport.notes import Gravity

CALL = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
PEOPLE = people(2000)


def findings(fit, code):
    every = [each for note in fit.notes for each in (note, *note.covers)]
    return [note.finding for note in every if note.code == code]


def gravities(fit, code):
    return {finding.gravity for finding in findings(fit, code)}


@pytest.mark.parametrize("options", [{}, {"by": "g"}, {"cluster": "site"}, {"counts": "copies"}])
@pytest.mark.parametrize("slopes", [(0, 0), (0.6, 0.6), (0.6, -0.6)])
def test_the_plain_rate_warns_if_follow_up_goes_with_a_term_of_the_weights(slopes, options):
    d = PEOPLE.assign(site=PEOPLE.index % 100, copies=1 + PEOPLE.index % 2)
    d["years"] = (0.5 + d.u) * np.exp(np.take(slopes, d.A) * d.x)
    d["n"] = np.random.default_rng(0).poisson(d.years * np.exp(0.5 * d.x))
    call = {"participation": "S ~ x + g", "outcome": "n ~ 1 + offset(log(years))"}
    fit = d.transport.iow(**CALL | call | options)
    assert bool(findings(fit, "definition_matters")) == any(slopes)


@pytest.mark.parametrize(("limit", "gravity"), [(2.0, Gravity.NOTE), (0.8, Gravity.WARNING)])
def test_an_arm_s_short_range_warns_only_if_the_lot_does_not_explain_it(limit, gravity):
    x = np.append(np.linspace(-2, 2, 597), [2.5, 3, 3.5])
    trial = pd.DataFrame({"x": x, "A": (np.arange(600) % 2) * (x <= limit), "Y": np.cos(50 * x)})
    target = pd.DataFrame({"x": np.linspace(-1.5, 2.7, 500)})
    fit = trial.transport.om(population=target, treatment="A", outcome="Y ~ x")
    assert gravities(fit, "incomplete_overlap") == {gravity}


def spoiled(outliers):
    """Residuals of +1 and -1, with the outliers in their place among the treated men."""
    d = PEOPLE.assign(Y=(-1.0) ** PEOPLE.index)
    rows = d.query("S == 1 and A == 1 and g == 'm'").x.abs().nsmallest(len(outliers)).index
    d.loc[rows, "Y"] = outliers
    return d


def test_just_over_half_of_the_variance_is_a_note_among_several_comparisons():
    call = CALL | {"participation": "S ~ x + g"}
    fit = spoiled([30]).transport.dr(**call, by="g")
    (among_several,) = findings(fit, "influential_unit")
    (alone,) = findings(spoiled([41]).transport.dr(**call), "influential_unit")
    assert all(0.5 < finding.fields["share"] < 0.6 for finding in (among_several, alone))
    assert (among_several.gravity, alone.gravity) == (Gravity.NOTE, Gravity.WARNING)
    fit = spoiled([45]).transport.dr(**call, by="g")
    assert gravities(fit, "influential_unit") == {Gravity.WARNING}


def test_a_single_arm_s_subgroups_are_several_comparisons():
    treated = spoiled([21]).query("S == 0 or A == 1")
    fit = treated.transport.dr(participation="S ~ x + g", outcome="Y ~ x", by="g")
    (finding,) = findings(fit, "influential_unit")
    assert 0.5 < finding.fields["share"] < 0.6 and finding.gravity == Gravity.NOTE


def test_a_trial_s_rows_are_not_called_psus():
    d = spoiled([90, -90, 90, -90])
    target = d.loc[d.S == 0, ["x"]].assign(w=2.0, psu=lambda t: t.index % 40)
    fit = d[d.S == 1].transport.om(
        population=target, survey=Survey("w", psu="psu"), treatment="A", outcome="Y ~ x"
    )
    (finding,) = findings(fit, "few_degrees_of_freedom")
    assert (finding.fields["unit"], finding.gravity) == ("row", Gravity.NOTE)


def test_a_few_large_clusters_among_many_warn():
    d = spoiled([90, -90, 90, -90]).assign(site=PEOPLE.index % 200)
    fit = d.transport.dr(**CALL, cluster="site")
    assert gravities(fit, "few_degrees_of_freedom") == {Gravity.WARNING}
