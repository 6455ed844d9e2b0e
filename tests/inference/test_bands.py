"""Curves of a time to event: their values, grid, band and plot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, assert_same, dr, refused

from pdtransport.inference import curves

CALL = {
    "participation": "S ~ X1 + region",
    "treatment": "A",
    "outcome": "Surv(time, status > 0) ~ X1 + region",
    "censoring": "~ X1",
    "times": [12, 36],
}


@pytest.mark.parametrize(
    "options",
    [{}, {"by": "region", "variance": "small_sample"}, {"measure": "rmst", "scale": "ratio"}],
)
def test_a_curve_passes_through_the_horizons(options):
    fit = FOLLOWED.transport.dr(**CALL | options)
    table = fit.curves(options.get("measure"))
    at_horizons = table[table.time.isin(CALL["times"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(at_horizons[list(fit.tidy())], fit.tidy(), check_dtype=False)
    band = table.dropna(subset="band_low")
    assert ((band.band_low < band.conf_low) & (band.conf_high < band.band_high)).all()


def test_the_band_s_critical_value_is_that_of_the_influence_values():
    table = (
        FOLLOWED.transport.dr(**CALL)
        .curves()
        .query("term == 'difference'")
        .dropna(subset="band_low")
    )
    values = FOLLOWED.transport.dr(**CALL | {"times": table.time}).influence()
    differences = (values.xs(1, axis=1, level=1) - values.xs(0, axis=1, level=1)).to_numpy()
    draws = np.random.default_rng(1).standard_normal((8000, len(values))) @ differences
    expected = np.quantile(np.abs(draws / np.linalg.norm(differences, axis=0)).max(axis=1), 0.95)
    np.testing.assert_allclose(
        (table.band_high - table.estimate) / table.std_error, expected, rtol=0.03
    )


def test_pieces_and_buckets_change_only_the_band_and_that_barely(monkeypatch):
    whole = FOLLOWED.transport.dr(**CALL).curves()
    monkeypatch.setattr(curves, "_MEANS_AT_ONCE", 30)
    monkeypatch.setattr(curves, "_BUCKETS", 500)
    pieces = FOLLOWED.transport.dr(**CALL).curves()
    assert_same(pieces, whole)
    np.testing.assert_allclose(pieces.band_low, whole.band_low, atol=0.005)


def test_untied_times_get_a_grid_with_the_horizons():
    frame = FOLLOWED.assign(time=FOLLOWED.time + FOLLOWED.index / 1200)
    table = frame.transport.iow(**CALL).curves(unadjusted=True)
    assert 190 < table.time.nunique() <= 200
    assert list(table.estimator.unique()) == ["trial", "iow2"]
    row = table.query("time == 36 and term == 'mean' and treatment == 1").iloc[0]
    assert row.at_risk == len(frame.query("A == 1 and time >= 36"))


def test_the_plot_draws_the_table():
    fit = FOLLOWED.transport.dr(**CALL | {"outcome": "Surv(time, status) ~ X1", "cause": 2})
    ax, table = fit.plot("curves"), fit.curves(unadjusted=True).query("term == 'mean'")
    drawn = [line.get_ydata()[1:] for line in ax.lines]
    for i, (arm, estimator) in enumerate([(0, "dr2"), (0, "trial"), (1, "dr2"), (1, "trial")]):
        curve = table[(table.treatment == arm) & (table.estimator == estimator)]
        np.testing.assert_allclose(drawn[i], curve.estimate)
    assert str((FOLLOWED.A == 0).sum()) in [text.get_text() for text in ax.texts]
    assert ax.get_ylabel().startswith("Risk")
    plt.close("all")


def test_curves_need_a_time_to_event():
    with refused("Curves need a time to event"):
        dr(COHORT).curves()
