"""A contrast without a value costs no other result."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import people, refused, warned

import pdtransport as pt
from pdtransport.inference.not_estimable import report_estimators
from pdtransport.notes import Notes

ALONE = {"treatment": "A", "estimator": "ipw2"}


def without_events_in_one_subgroup():
    d = people(900).assign(g=lambda d: np.array(["a", "b", "c"])[d.index % 3])
    d["B"] = ((d.Y > 1) & ~((d.g == "c") & (d.A == 1))) * 1
    return d


@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
@pytest.mark.parametrize(
    "variance", ["sandwich", "small_sample", pt.Bootstrap(40, 1), pt.Wild(40, 1)]
)
@pytest.mark.parametrize("estimator", ["ipw2", "dr2", "om"])
def test_a_subgroup_without_events_loses_only_its_own_ratio(scale, variance, estimator):
    d = without_events_in_one_subgroup()
    call = {
        "treatment": "A ~ g",
        "outcome": "B ~ g",
        "by": "g",
        "estimator": estimator,
        "scale": scale,
    }
    with warned("not estimable where g is 'c'"):
        fit = d.transport.ate(**call, variance=variance)
    ratios = fit.tidy().query("term != 'mean'").set_index("g")
    others = d[d.g != "c"].transport.ate(**call, variance=variance)
    assert ratios.loc["c", "estimate":].isna().all()
    kept = ["estimate", "std_error"] if variance == "sandwich" else ["estimate"]
    expected = others.tidy().query("term != 'mean'")[kept]
    np.testing.assert_allclose(ratios.loc[["a", "b"], kept], expected, rtol=1e-6)
    assert np.isfinite(ratios.loc[["a", "b"], "estimate":].to_numpy(float)).all()
    if variance == "sandwich":
        np.testing.assert_allclose(
            fit.heterogeneity().statistic, others.heterogeneity().statistic, rtol=1e-5
        )


def test_it_is_marked_in_the_summary_and_the_forest_and_said_on_restating():
    fit = without_events_in_one_subgroup().transport.ate(
        treatment="A ~ g", outcome="B ~ x + g", by="g"
    )
    with warned("not estimable"):
        table = fit.summary(scale="ratio").table("estimates").to_frame()
    assert [cell == "not estimable" for cell in table.iloc[:, -2]] == [0, 0, 0, 1, 0]
    assert "not estimable" in [text.get_text() for text in fit.plot(scale="ratio").texts]
    assert "nan" not in str(pickle.loads(pickle.dumps(fit)).summary(scale="ratio")).split()


@pytest.mark.parametrize("missing", ["raise", pt.Impute(2, 1)])
def test_a_trial_without_events_in_an_arm_loses_only_its_own_ratio(missing):
    d = without_events_in_one_subgroup()
    d["x"] = d.x.mask((d.index % 11 == 0) & (missing != "raise"))
    call = {"participation": "S ~ x", "treatment": "A", "outcome": "B", "missing": missing}
    fit = d.transport.iow(**call, trials="g", scale="ratio")
    ratios = fit.tidy().query("term != 'mean'")
    assert ratios.conf_low.isna().tolist() == [False, False, True, False]
    assert fit.heterogeneity().df.item() == 1
    assert "not estimable" in str(fit.summary()) and fit.plot()


def test_a_result_without_any_ratio_is_refused():
    with refused("needs means that are positive", "arm 1"):
        without_events_in_one_subgroup().query("g == 'c'").transport.ate(
            **ALONE, outcome="B", scale="ratio"
        )


@pytest.mark.parametrize("variance", ["sandwich", pt.Bootstrap(40, 1)])
def test_arms_that_share_no_level_in_a_subgroup_lose_only_its_superiority(variance):
    d = people(600)
    d["grade"] = np.where(d.g == "f", d.A + (d.u < 0.5) * d.A, (3 * d.u).astype(int))
    call = ALONE | {"outcome": "grade", "family": "ordinal", "scale": "superiority"}
    with warned("not estimable where g is 'f'"):
        fit = d.transport.ate(**call, by="g", variance=variance)
    table, alone = fit.tidy().set_index("g"), d[d.g == "m"].transport.ate(**call).tidy().iloc[0]
    assert table.loc["f", "estimate":].isna().all()
    assert table.estimate["m"] == pytest.approx(alone.estimate)
    tolerance = 1e-6 if variance == "sandwich" else 0.3
    assert table.std_error["m"] == pytest.approx(alone.std_error, rel=tolerance)
    assert "not estimable" in str(fit.summary())
    assert "not estimable" in [text.get_text() for text in fit.plot().texts]
    with refused("'grade' is always above"):
        d[d.g == "f"].transport.ate(**call)


def test_a_comparison_names_the_estimators_that_lack_what_the_reported_one_has():
    fit = without_events_in_one_subgroup().transport.ate(
        **ALONE, outcome="B", by="g", scale="ratio"
    )
    reported = fit._analysis.estimates  # which has no ratio in one subgroup
    blank = replace(reported, values=reported.values * np.nan)
    notes = Notes()
    report_estimators(notes, reported, {"alike": reported, "blank": blank})
    assert [note.fields["estimators"] for note in notes] == [("blank",)]
