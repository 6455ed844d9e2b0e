"""Large targets take two short cuts, which must change no number."""

import numpy as np
import pandas as pd
import pytest
from common import assert_same

from pdtransport.engine.survival import cells
from pdtransport.inference import infer


def followed(trial, target, strength=0.7):
    rng = np.random.default_rng(1)
    n = trial + target
    x, z = rng.normal(size=(2, n))
    rates = [np.exp(0.3 * z) / 2, np.exp(strength * x), np.exp(0.1 * z) / 2]
    times = rng.standard_exponential((3, n)) / rates
    d = pd.DataFrame({"S": np.arange(n) < trial, "x": x, "z": z, "A": rng.integers(2, size=n)})
    return d.assign(time=times.min(axis=0), status=times.argmin(axis=0), g=z > 0, n=1 + d.index % 2)


def run(frame, **options):
    call = {
        "participation": "S ~ x + z",
        "treatment": "A",
        "outcome": "Surv(time, status > 0) ~ x + z",
    }
    return frame.transport.dr(**call | {"times": [0.3, 1.2]} | options)


@pytest.mark.parametrize(
    ("strength", "options"),
    [
        (0.7, {"measure": "rmst", "by": "g", "variance": "small_sample"}),
        (3, {"times": 2, "outcome": "Surv(time, status > 0) ~ A * x", "target": "all"}),
        (0.4, {"outcome": "Surv(time, status) ~ x + z", "cause": 1}),
    ],
)
def test_interpolation_equals_the_row_by_row_sums(strength, options, monkeypatch):
    frame, made, cell = followed(200, 12_000, strength), [], cells.Cell
    monkeypatch.setattr(cells, "Cell", lambda *args: made.append(1) or cell(*args))
    fit = run(frame, **options)
    quick = fit.tidy(), fit.influence(), fit.augment().filter(like="prediction")
    assert made
    monkeypatch.setattr(cells, "_CELL_COST", np.inf)
    exact = run(frame, **options)
    assert_same(quick[0], exact, 1e-10)
    np.testing.assert_allclose(quick[1], exact.influence(), atol=1e-11)
    np.testing.assert_allclose(quick[2], exact.augment().filter(like="prediction"), atol=1e-11)


def test_an_arm_s_own_residuals_beside_interpolated_predictions(monkeypatch):
    frame, call = (
        followed(1200, 0),
        {"treatment": "A ~ x", "outcome": "Surv(time, status > 0) ~ x", "times": 1},
    )
    fit = frame.transport.att(**call, censoring="~ z")
    monkeypatch.setattr(cells, "_CELL_COST", np.inf)
    assert_same(fit, frame.transport.att(**call, censoring="~ z"), 1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"variant": 1, "by": "g"},
        {"counts": "n", "weighting": "calibration"},
        {"target": "all", "variance": "influence", "censoring": "~ z"},
    ],
)
def test_condensed_influence_gives_the_same_curves(options, monkeypatch):
    frame = followed(120, 2500)
    expected = run(frame, **options).curves(unadjusted=True)
    monkeypatch.setattr(infer, "_LARGE_TARGET", 0)
    quick = run(frame, **options).curves(unadjusted=True)
    assert_same(quick, expected, 1e-6)
    np.testing.assert_allclose(quick.band_high, expected.band_high, atol=0.005)
