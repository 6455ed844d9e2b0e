"""Intervals hold only possible values."""

import numpy as np
import pandas as pd
import pytest
from common import people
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
