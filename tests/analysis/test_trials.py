import pickle

import numpy as np
import pandas as pd
import pytest
from common import COHORT, FOLLOWED, assert_same, dr, noted, refused, warned
from stacked import assert_derivatives

from pdtransport import Bootstrap, Impute, Moments, Subsample, Survey, pool

LABELS = ["a", "b", "c"]


def split(frame):
    """Trial c has few controls."""
    study = np.array(LABELS, dtype=object)[frame.index % 3]
    study[(study == "c") & (frame.A == 0) & (frame.index % 2 == 0)] = "a"
    return frame.assign(study=np.where(frame.S == 1, study, None))


THREE = split(COHORT)


def alone(frame, label):
    return frame[(frame.S == 0) | (frame.study == label)]


def several(frame=THREE, **options):
    return dr(frame, "X1 + X2", trials="study", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"outcome": "event ~ ns(X1, df = 3)", "scale": "ratio", "variance": "small_sample"},
        {"cluster": "site", "weights": "wt", "by": "region"},
        {"variance": Bootstrap(30, seed=1), "truncate": 0.95},
        {"variance": "influence", "weighting": "calibration", "eligible": "X3 > -1"},
        {"outcome": "Y_lost ~ X1", "observed": "~ X1", "weighting": "maic"},
        {"participation": "S ~ X1 + L2", "subsample": Subsample("D ~ X1")},
        {"outcome": "Y ~ gaps", "missing": Impute(2, seed=1)},
        {"outcome": "Y ~ gaps", "missing": "drop", "survey": Survey("wt", psu="psu")},
        {"outcome": "I((Y > 0) + (Y > 2)) ~ X1", "family": "ordinal", "scale": "superiority"},
    ],
)
def test_each_block_is_that_trial_s_own_call(options):
    frame = THREE.assign(
        gaps=THREE.X1.mask(THREE.index % 10 == 0), psu=THREE.site.mask(THREE.S == 1)
    )
    fit = pickle.loads(pickle.dumps(several(frame, **options)))
    assert fit.tidy().study.unique().tolist() == [*LABELS, "pooled"]
    for label in LABELS:
        own = dr(alone(frame, label), "X1 + X2", **options)
        for name in ("tidy", "compare", "balance", "ess"):
            block = getattr(fit, name)().query("study == @label").drop(columns="study")
            pd.testing.assert_frame_equal(
                block.reset_index(drop=True), getattr(own, name)(), check_dtype=False
            )
    assert np.linalg.eigvalsh(fit.vcov()).min() > -1e-12
    assert (fit.heterogeneity().df == 2).all() and "All trials pooled" in str(fit.summary())


def test_the_pooled_block_fits_the_treatment_model_within_each_trial():
    fit = several()
    plain = dr(THREE, "X1 + X2", treatment="A ~ study * (X1 + X2)")
    assert_same(fit.compare().query("study == 'pooled'"), plain.compare())
    assert_same(fit.trials["pooled"], plain)
    np.testing.assert_allclose(fit.weights, plain.weights)


def test_the_joint_sandwich_is_the_derivative():
    rows = [0, *THREE.dropna(subset="study").drop_duplicates("study").index]
    assert_derivatives(lambda frame: several(frame, weights="wt"), THREE, rows)
    fit = several()
    np.testing.assert_allclose(fit.vcov(), fit.influence().T @ fit.influence(), atol=1e-12)


def test_the_test_of_equal_effects_leaves_out_the_pooled_block():
    from scipy.stats import chi2

    fit = several()
    contrast = np.kron([[1, -1, 0, 0], [0, 1, -1, 0]], [-1, 1])
    gaps = contrast @ fit.tidy().query("term == 'mean'").estimate.to_numpy()
    statistic = gaps @ np.linalg.solve(contrast @ fit.vcov().to_numpy() @ contrast.T, gaps)
    assert fit.heterogeneity().p_value.item() == pytest.approx(chi2.sf(statistic, 2))
    both = several(by="region")
    assert len(both.heterogeneity()) == 3 and len(both.heterogeneity("region")) == 4


def test_trials_share_a_table_s_error():
    def fit(mean=0.1, n=None):
        table = Moments({"X1": mean}, {"X1": 1}, n)
        call = {"participation": "~ X1", "treatment": "A", "outcome": "Y", "trials": "study"}
        return THREE.query("S == 1").transport.iow(population=table, **call)

    slopes = (fit(0.1001).tidy().estimate - fit(0.0999).tidy().estimate)[
        fit().tidy().term == "mean"
    ] / 2e-4
    np.testing.assert_allclose(
        fit(n=50).vcov() - fit().vcov(), np.outer(slopes, slopes) * 49 / 2500, rtol=1e-5
    )


@pytest.mark.parametrize("weighting", ["logistic", "calibration", "maic"])
def test_allocation_and_baseline_do_not_confound_the_pooled_effect(weighting):
    shifted = THREE.assign(Y=THREE.Y + 100 * (THREE.study == "c"))
    call = {"participation": "S ~ 1", "treatment": "A", "outcome": "Y", "trials": "study"}
    effects = [
        f.transport.iow(**call, weighting=weighting).tidy().estimate.iloc[-1]
        for f in (THREE, shifted)
    ]
    assert effects[0] == pytest.approx(effects[1])
    with warned("different ratios"):
        shifted.transport.om(**call | {"outcome": "Y ~ X1"})


def test_times_to_event():
    frame = split(FOLLOWED)
    call = {
        "participation": "S ~ X1",
        "treatment": "A",
        "outcome": "Surv(time, status > 0)",
        "times": 12,
    }
    fit = frame.transport.iow(**call, trials="study", censoring="~ study")
    assert_same(
        fit.curves().query("study == 'b'"), alone(frame, "b").transport.iow(**call).curves()
    )
    assert "c: Arm 1" in str(fit.summary()) and fit.plot("curves").lines
    ratios = frame.transport.iow(**call, trials="study", scale="hazard_ratio")
    assert len(ratios.tidy()) == 4 and ratios.heterogeneity().df.item() == 2
    assert noted(ratios, "censoring to be alike")


def test_results_imputed_elsewhere_pool_by_trial():
    frames = [THREE.assign(X2=THREE.X2 + 0.1 * k * (THREE.index % 7 == 0)) for k in range(3)]
    own = pool(dr(alone(frame, "b"), "X1 + X2") for frame in frames)
    assert_same(pool(map(several, frames)).tidy().query("study == 'b'"), own)


def test_the_forest_has_each_trial_s_own_and_transported_effect():
    fit = several()
    drawn = {line.get_label(): line.get_xdata() for line in fit.plot().lines}
    table = fit.compare().query("term != 'mean'")
    np.testing.assert_allclose(
        drawn["Unadjusted (trial)"], table.query("estimator == 'trial'").estimate[:3]
    )
    np.testing.assert_allclose(
        drawn["Doubly robust, normalized weights (dr2)"], table.query("estimator == 'dr2'").estimate
    )


def test_a_warning_names_its_trial():
    with warned("Trial 'b': .*overlap"):
        several(THREE[(THREE.study != "b") | (THREE.X1 > 0)])


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (THREE.assign(A=THREE.A * np.where(THREE.study == "b", 2, 1)), {}, "same arms.*indirect"),
        (THREE.assign(study="a"), {}, "1 trial"),
        (THREE.assign(study=THREE.study.replace("a", "pooled")), {}, "Rename"),
        (THREE.assign(study=THREE.study.mask(THREE.X1 > 2)), {}, "missing: 'study'"),
        (THREE, {"target": "all"}, "its own target"),
        (THREE, {"trim": 0.1}, "eligible="),
        (THREE, {"outcome": "Y ~ study"}, "target is in no trial"),
        (
            THREE[(THREE.study != "b") | (THREE.region != "east")],
            {"outcome": "Y ~ region"},
            "In trial 'b'",
        ),
    ],
)
def test_clear_errors(frame, options, words):
    with refused(words):
        several(frame, **options)
