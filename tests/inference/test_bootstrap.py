import io

import joblib
import numpy as np
import pandas as pd
import pytest
from common import COHORT, dr, effect, formulas, noted, numbers, refused, warned

from pdtransport import Bootstrap, Subsample, Wild, parallel
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference import bootstrap

TERMS = "X1 + region"
CALLS = {
    "dr1": ("dr", {"variant": 1}),
    "dr3 pooled": ("dr", {"variant": 3, "outcome": "event ~ A * X1", "target": "all"}),
    "three arms": ("dr", {"treatment": "arm ~ X1", "outcome": "Y_arm ~ X1", "by": "region"}),
    "tmle": ("tmle", {"outcome": "event ~ X1", "weights": "wt"}),
    "stratified": ("stratified", {"strata": 4}),
    "truncated": ("iow", {"truncate": 0.9}),
    "calibrated": ("dr", {"weighting": "calibration"}),
    "two-stage": ("dr", {"subsample": Subsample("D ~ X1"), "outcome": "Y ~ L2", "target": "all"}),
    "lost": ("dr", {"outcome": "Y_lost ~ X1", "observed": "~ A + X1"}),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_replicate_is_the_analysis_of_the_resampled_rows(name):
    method, options = CALLS[name]
    options = formulas(TERMS) | options
    analysis = getattr(COHORT.transport, method)(**options)._analysis
    counts = np.random.default_rng(1).poisson(1, (6, len(COHORT)))
    batch = analysis.models.resampled(counts.astype(float))
    with np.errstate(all="ignore"):
        found = Estimand(analysis.request.estimator).values(batch)
    for row in (0, 5):
        resample = COHORT.iloc[np.repeat(analysis.study.origin.positions, counts[row])]
        expected = getattr(resample.transport, method)(**options).tidy().query("term == 'mean'")
        np.testing.assert_allclose(found[row], expected.estimate, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "site"}, {"outcome": "event ~ X1", "scale": "ratio"}]
)
@pytest.mark.parametrize("variance", [Bootstrap(600, seed=1), Wild(2000, seed=1, scale="rms")])
def test_standard_errors_are_near_the_sandwich(options, variance):
    found, expected = (
        numbers(dr(COHORT, TERMS, variance=variance, **options)),
        numbers(dr(COHORT, TERMS, **options)),
    )
    np.testing.assert_array_equal(found[:, 0], expected[:, 0])
    np.testing.assert_allclose(found[:, 1], expected[:, 1], rtol=0.1)


def test_a_seed_gives_one_answer_for_any_workers():
    def run(n_jobs=1, seed=3):
        return dr(COHORT, TERMS, variance=Bootstrap(300, seed=seed, n_jobs=n_jobs)).tidy()

    serial = run()
    pd.testing.assert_frame_equal(run(2), serial, check_exact=True)
    assert not run(seed=4).equals(serial)


def test_a_dask_cluster_gives_the_serial_answer():
    from distributed import Client, LocalCluster, get_task_stream

    variance = Bootstrap(300, seed=3)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with (
        cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
        get_task_stream() as stream,
    ):
        remote = dr(COHORT, TERMS, variance=variance).tidy()
    assert stream.data
    pd.testing.assert_frame_equal(
        remote, dr(COHORT, TERMS, variance=variance).tidy(), check_exact=True
    )


def test_the_comparison_shares_the_fit_s_resamples_without_a_seed():
    fit = dr(COHORT, TERMS, variance=Bootstrap(100))
    again = dr(COHORT, TERMS, variant=3, variance=fit._analysis.request.variance)
    np.testing.assert_allclose(numbers(fit.compare().query("estimator == 'dr3'")), numbers(again))


def test_kinds_of_interval():
    rows = {
        kind: effect(dr(COHORT, TERMS, level=0.9, variance=Bootstrap(200, seed=1, interval=kind)))
        for kind in ("percentile", "basic", "normal")
    }
    analysis = dr(COHORT, TERMS)._analysis
    estimand = Estimand(analysis.request.estimator)
    draws = np.diff(
        bootstrap.replicate_means(analysis.models, [estimand], Bootstrap(200, 1))[estimand]
    )
    low, high = np.quantile(draws, [0.05, 0.95])
    estimate = rows["basic"].estimate
    assert (rows["percentile"].conf_low, rows["percentile"].conf_high) == pytest.approx((low, high))
    assert rows["basic"].conf_low == pytest.approx(2 * estimate - high)
    assert rows["normal"].conf_high == pytest.approx(estimate + 1.644854 * draws.std(ddof=1))


@pytest.mark.parametrize(
    ("options", "trial_is_fixed"),
    [({}, True), ({"target": "all"}, False), ({"target": "all", "population_size": 1e5}, True)],
)
def test_sources_are_resampled_apart_unless_nested(options, trial_is_fixed):
    sampling = dr(COHORT, TERMS, **options)._analysis.study.sampling
    counts = sampling.resample(np.random.default_rng(1), 20)
    assert (counts.sum(axis=1) == len(COHORT)).all()
    assert (counts[:, :805].sum(axis=1) == 805).all() == trial_is_fixed


@pytest.mark.parametrize("method", ["om", "iow"])
def test_replicates_that_lack_a_target_level_fail_and_are_counted(cohort, method):
    rare = [
        cohort.query("A == 0").index[0],
        cohort.query("A == 1").index[0],
        *cohort.query("S == 0").index[:50],
    ]
    cohort.loc[rare, "region"] = "west"
    options = formulas(TERMS) | {"treatment": "A", "variance": Bootstrap(300, seed=1)}
    with warned("of 300 bootstrap replicates"):
        fit = getattr(cohort.transport, method)(**options)
    # om needs the level in each arm, and iow anywhere in the trial.
    chance = 1 - (1 - np.exp(-1)) ** 2 if method == "om" else np.exp(-2)
    assert fit._analysis.estimates.failed / 300 == pytest.approx(chance, abs=0.07)
    assert noted(fit, f"{fit._analysis.estimates.failed} of 300")


def test_a_bootstrap_that_nearly_always_fails_is_an_error():
    trial = COHORT.query("S == 1").copy()
    trial["pair"] = np.minimum(trial.groupby("A").cumcount(), 30)
    with refused("replicates could not be fitted"):
        trial.transport.ate(treatment="A", outcome="Y ~ C(pair)", variance=Bootstrap(50, seed=1))


@pytest.mark.parametrize("multiplier", ["rademacher", "exponential"])
@pytest.mark.parametrize("scale", ["iqr", "rms"])
def test_wild_with_the_paper_s_influence_function(multiplier, scale):
    trial = COHORT.query("S == 1")
    variance = Wild(8000, 1, multiplier, scale, influence="efficient")
    fit = trial.transport.att(
        treatment="A ~ X1", outcome="Y ~ X2", estimator="dr1", variance=variance
    )
    e, m0 = fit.models["treatment"].predict(), fit.augment().prediction_0
    phi = (
        (trial.A - e) / (1 - e) * (trial.Y - m0) - trial.A * effect(fit).estimate
    ) / trial.A.sum()
    np.testing.assert_allclose(fit.influence()[1] - fit.influence()[0], phi, atol=1e-10)
    assert effect(fit).std_error == pytest.approx(np.linalg.norm(phi), rel=0.04)


def test_wild_bias_correction_moves_the_estimate_by_monte_carlo_error():
    plain, moved = (
        effect(dr(COHORT, TERMS, variance=Wild(400, 1, bias_correction=b))) for b in (False, True)
    )
    assert 0 < abs(moved.estimate - plain.estimate) < 4 * plain.std_error / 20
    assert (moved.conf_low + moved.conf_high) / 2 == pytest.approx(moved.estimate)


def test_exponential_multipliers_serve_influence_values_that_do_not_sum_to_0():
    """With calibration held fixed, they sum to the weighted residual of a wrong outcome model."""
    call = {"outcome": "Y ~ 1", "weighting": "calibration", "variant": 1}
    exact = dr(COHORT, TERMS, **call, variance="influence")
    assert np.abs(exact.influence().sum()).max() > 2 * effect(exact).std_error
    wild = Wild(2000, 1, "exponential", "rms", bias_correction=True, influence="efficient")
    drawn, expected = numbers(dr(COHORT, TERMS, **call, variance=wild)), numbers(exact)
    np.testing.assert_allclose(drawn[:, 1], expected[:, 1], rtol=0.06)
    assert (abs(drawn[:, 0] - expected[:, 0]) < 0.1 * expected[:, 1]).all()


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    dr(COHORT, TERMS, variance=Bootstrap(20, seed=1))
    assert ("replicates" in stream.getvalue()) == terminal
