"""A row with a count is that many rows."""

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, formulas, numbers, refused

from pdtransport import Bootstrap, Moments, Subsample, Survey, Wild

FRAME = COHORT.head(1200).assign(n=lambda d: d.index % 4 + 5 * (d.X1 > 1) * (1 - d.S))
FRAME = FRAME.assign(
    own=FRAME.site.where(FRAME.S == 1), stratum=(FRAME.site % 4).where(FRAME.S == 0)
)
CALL = formulas("ns(X1, df = 3) + scale(X2) + region")
CASES = {
    "plain": {},
    "small sample": {"variance": "small_sample", "weights": "wt", "by": "region"},
    "three arms": {
        "treatment": "arm ~ X1",
        "outcome": "Y_arm ~ arm * X1",
        "variance": "small_sample",
    },
    "clusters": {"cluster": "own", "variance": "small_sample"},
    "clusters in both": {"cluster": "site"},
    "strata": {
        "survey": Survey("wt", "stratum"),
        "eligible": "X2 > median(X2)",
        "variance": "small_sample",
    },
    "capped": {"truncate": 0.9, "weights": "wt", "describe": ["L2"]},
    "calibrated": {"weighting": "calibration", "variance": "small_sample"},
    "trimmed": {"trim": 0.3, "target": "all", "population_size": 1e5},
    "two stages": {"subsample": Subsample("D ~ X1"), "outcome": "I(Y > mean(Y)) ~ L2"},
    "stratified": {"method": "stratified"},
    "table": {
        "method": "iow",
        "frame": FRAME.query("S == 1"),
        "population": Moments({"X1": 0.2}, {"X1": 1.0}, 200),
        "participation": None,
    },
    "events": {
        "frame": FOLLOWED.assign(n=FOLLOWED.index % 3),
        "outcome": "Surv(time, status > 0) ~ X1",
        "censoring": "~ X2",
        "times": 24,
        "variance": "small_sample",
    },
}


def both(frame=FRAME, method="dr", **options):
    repeated = frame.loc[frame.index.repeat(frame.n)]
    return (
        getattr(frame.transport, method)(**CALL | options, counts="n"),
        getattr(repeated.transport, method)(**CALL | options),
    )


@pytest.mark.parametrize("name", CASES)
def test_every_table_is_that_of_the_repeated_rows(name):
    counted, repeated = both(**CASES[name])
    views = ["compare", "balance", "ess", "vcov"]
    if name != "table":
        views.append("overlap")
    if name == "events":
        views.append("curves")
    for view in views:
        found, expected = (
            getattr(fit, view)().drop(columns=["band_low", "band_high"], errors="ignore")
            for fit in (counted, repeated)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, atol=1e-8)
    assert counted.weights.sum() == pytest.approx(repeated.weights.sum())


@pytest.mark.parametrize(
    "variance", [Bootstrap(800, seed=1), Wild(4000, seed=1), Wild(4000, 1, "exponential")]
)
def test_a_census_table_of_a_few_cells(variance):
    cells = COHORT.groupby(["S", "region", "A", "event"], dropna=False).size().reset_index(name="n")
    call = {**formulas("region", y="event"), "counts": "n"}
    fit = cells.transport.dr(**call, variance=variance)
    np.testing.assert_allclose(
        numbers(fit), numbers(COHORT.transport.dr(**formulas("region", y="event"))), rtol=0.08
    )
    f = cells.transport.dr(**call).influence()
    np.testing.assert_allclose(f.T @ f, cells.transport.dr(**call).vcov())


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (FRAME.n / 2, {}, "whole numbers of people"),
        (FRAME.n - 1, {}, "negative"),
        (FRAME.n.mask(FRAME.index == 0), {}, "'n' in 1 target row"),
        (FRAME.n, {"missing": "impute"}, "Repeat the rows"),
    ],
)
def test_errors(n, options, message):
    with refused(message):
        FRAME.assign(n=n).transport.dr(**CALL, counts="n", **options)
