"""Intervals hold only possible values, and a ratio without a value costs no other result."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import people, refused, warned
from scipy.special import expit, logit

import pdtransport as pt

ALONE = {"treatment": "A", "estimator": "ipw2"}
FEW_EVENTS = pd.DataFrame(
    {
        "A": np.repeat([0, 1], 100),
        "t": np.r_[np.linspace(0.1, 6, 100), 0.5, 1, 2, np.full(97, 5)],
        "s": np.arange(200) < 103,
    }
)


@pytest.mark.parametrize("measure", ["rmst", "time_lost"])
@pytest.mark.parametrize("variance", ["sandwich", "small_sample", pt.Bootstrap(50, 1, "normal")])
def test_a_time_s_interval_lies_between_0_and_its_horizon(measure, variance):
    fit = FEW_EVENTS.transport.ate(
        **ALONE, outcome="Surv(t, s)", times=[1.5, 3], measure=measure, variance=variance
    )
    for table in (fit.tidy(), fit.curves(measure)):
        means = table.query("term == 'mean'")
        assert (means.conf_low >= 0).all() and (means.conf_high <= means.time).all()
    assert "interval_transformed" in {note.code for note in fit.notes}


def test_that_interval_is_wald_s_for_the_logit_of_its_share_of_the_horizon():
    fit = FEW_EVENTS.transport.ate(**ALONE, outcome="Surv(t, s)", times=3, measure="rmst")
    control, treated = fit.tidy().iloc[0], fit.tidy().iloc[1]
    share, z = treated.estimate / 3, np.array([-1.959964, 1.959964])
    expected = 3 * expit(logit(share) + z * treated.std_error / 3 / (share * (1 - share)))
    np.testing.assert_allclose([treated.conf_low, treated.conf_high], expected)
    np.testing.assert_allclose(
        [control.conf_low, control.conf_high], control.estimate + z * control.std_error
    )


def test_a_risk_difference_s_interval_ends_at_100_points():
    tiny = pd.DataFrame({"A": np.repeat([0, 1], 4), "Y": [1, 1, 1, 0, 0, 0, 0, 1]})
    fit = tiny.transport.ate(**ALONE, outcome="Y", variance="small_sample")
    row = fit.tidy().iloc[-1]
    assert (row.estimate, row.conf_low) == (pytest.approx(-0.5), -1)
    assert 0 < row.conf_high < 1
    assert "interval_cut" in {note.code for note in fit.notes}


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


def test_combined_results_say_each_one_s_level():
    call = {"participation": "S ~ x", "treatment": "A", "outcome": "Y ~ x"}
    t = people(600).transport
    table = (
        pt.combine({"main": t.dr(**call), "strict": t.dr(**call, level=0.99)})
        .summary()
        .table("estimates")
    )
    assert list(table.to_frame().iloc[:, 0]) == ["main (95% CI)", "strict (99% CI)"]
    assert "95% or 99% confidence" in " ".join(str(table).split())
