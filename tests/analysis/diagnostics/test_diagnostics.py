"""Balance, sample sizes and overlap against their definitions, and the warnings they give."""

import warnings

import numpy as np
import pandas as pd
import pytest
from common import COHORT, NSW_TERMS, dr, formulas, noted, refused, warned
from scipy import stats

import pdtransport

TRIAL, TARGET = COHORT.query("S == 1"), COHORT.query("S == 0")


def moments(x, w):
    mean = np.average(x, weights=w)
    return mean, np.average((x - mean) ** 2, weights=w)


@pytest.mark.parametrize("group", ["trial", 0, 1])
@pytest.mark.parametrize(
    ("covariate", "values"),
    [
        ("X1", COHORT.X1 * 100),
        ("I(X2^2)", COHORT.X2**2),
        ("X3", COHORT.X3),
        ("region: east", COHORT.region == "east"),
    ],
)
def test_balance_by_hand(group, covariate, values):
    frame = COHORT.assign(X1=COHORT.X1 * 100, wt=COHORT.wt + COHORT.site % 2)
    fit = dr(frame, "X1 + I(X2^2) + bs(X3, df=4) + region", weights="wt")
    row = fit.balance().set_index(["covariate", "group"]).loc[[(covariate, group)]].iloc[0]
    rows = (frame.S == 1) if group == "trial" else (group == frame.A)
    target, before, after = (
        moments(values, w) for w in (frame.wt * (1 - frame.S), frame.wt * rows, fit.weights * rows)
    )
    spread = np.sqrt((before[1] + target[1]) / 2)
    smds = [(before[0] - target[0]) / spread, (after[0] - target[0]) / spread]
    np.testing.assert_allclose(
        row, [target[0], before[0], after[0], target[1], after[1], *smds, after[1] / target[1]]
    )


def test_every_level_has_a_row():
    assert list(dr(COHORT, "X1 + region").balance().covariate.unique()) == [
        "X1",
        "region: east",
        "region: north",
        "region: south",
    ]


def test_ess_and_overlap_by_hand():
    fit = dr(COHORT)
    w = fit.weights[COHORT.A == 1]
    ess = w.sum() ** 2 / (w**2).sum()
    assert list(fit.ess().iloc[2]) == pytest.approx(
        [1, 408, ess, ess / 408, 408 / ess, w.max() / w.sum()]
    )
    p, row = fit.augment().participation_prob, fit.overlap().iloc[0]
    assert (row.score_min, row.target_score_max) == (p[TRIAL.index].min(), p[TARGET.index].max())
    assert row.share_outside == pytest.approx(
        1 - p[TARGET.index].between(row.score_min, row.score_max).mean()
    )
    assert row.variance_inflation == pytest.approx(408 * 397 / 805 * (1 / fit.ess().ess[1:]).sum())


def test_tipton_s_index_of_two_normals():
    s = np.arange(40_000) % 2
    frame = pd.DataFrame(
        {"S": s, "x": stats.norm.rvs(s, random_state=1), "A": np.arange(40_000) // 2 % 2}
    )
    overlap = frame.transport.weights(participation="S ~ x", treatment="A").overlap()
    assert overlap.tipton_index.item() == pytest.approx(np.exp(-1 / 8), abs=0.01)


def test_the_weight_is_the_product_of_its_components():
    rows = dr(COHORT, outcome="Y_lost ~ X1", observed="~ A", weights="wt").augment()
    product = rows.sampling_weight * rows.tilt * rows.treatment_weight / rows.observed_prob
    np.testing.assert_allclose(rows.weight, product.where(COHORT.Y_lost.notna(), 0))


def test_subgroups_have_their_own_balance_and_ess():
    fit = dr(COHORT.assign(group=COHORT.region), by="group")
    assert list(fit.ess().columns[:2]) == ["group_subgroup", "group"]
    south = COHORT.region == "south"
    row = fit.balance().query("group_subgroup == 'south' and covariate == 'X1'").iloc[0]
    assert (row.target_mean, row.mean_after) == pytest.approx(
        (TARGET.X1[south].mean(), np.average(COHORT.X1, weights=fit.weights * south))
    )
    assert fit.ess().n.iloc[-3] == (south & (COHORT.S == 1)).sum()


def test_good_overlap_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "WARNING" not in str(dr(COHORT).summary())


@pytest.mark.parametrize("method", ["dr", "iow", "om"])
def test_nsw_cannot_be_transported_to_all_of_cps(nsw_cps, method):
    with warned("cannot support this estimate.* 1.09 ") as caught:
        fit = getattr(nsw_cps.transport, method)(
            **formulas(NSW_TERMS, y="re78") | {"treatment": "treat"}
        )
    assert {w.filename for w in caught} == {__file__}
    for text in (str(fit.summary()), repr(fit)):
        assert text.index("THE DATA CANNOT SUPPORT THIS ESTIMATE") < text.index("Estimate")


def test_capping_the_weights_does_not_silence_the_alarm(nsw_cps):
    fit = nsw_cps.transport.dr(
        **formulas(NSW_TERMS, y="re78") | {"treatment": "treat"}, truncate=0.9
    )
    assert fit.ess().ess.min() > 30
    assert "CANNOT SUPPORT" in repr(fit)


def test_om_without_a_participation_model_still_warns_of_extrapolation(nsw_cps):
    with warned("extrapolates far"):
        fit = nsw_cps.transport.om(
            participation="S", treatment="treat", outcome=f"re78 ~ {NSW_TERMS}"
        )
    assert fit.balance().smd_after.isna().all()
    with refused("participation model"):
        fit.ess()


def test_a_narrow_trial_that_the_score_does_not_notice():
    narrow = COHORT[(COHORT.S == 0) | (COHORT.X1.abs() < 0.7)]
    with warned("outside the trial's range of"):
        dr(narrow, "X1")


def test_imbalance_after_weighting():
    with warned("Imbalance remains.*'X1'"):
        dr(COHORT, "X3", outcome="Y ~ X1")


def test_a_risk_outside_the_unit_interval():
    with warned(r"risk outside \[0, 1\]"):
        dr(
            COHORT.assign(Y=COHORT.index != 1),
            treatment="A",
            treatment_prob=0.3,
            outcome="Y ~ 1",
            family="gaussian",
        ).compare()


def test_a_small_ess_names_the_correction():
    def text(**options):
        return " ".join(str(dr(COHORT[:900], **options).summary()).split())

    assert "may be too narrow; variance='small_sample'" in text()
    assert "too narrow" not in text(variance="small_sample")


def test_a_failed_comparison_leaves_the_rest_standing():
    fit = COHORT.assign(Y=COHORT.X1 > 0).transport.iow(**formulas())
    with pytest.warns(pdtransport.TransportWarning, match="leaves out om, dr1, dr2, dr3"):
        assert "iow2 (reported)" in str(fit.summary())
    assert list(fit.compare().estimator.unique()) == ["trial", "iow1", "iow2"]


def test_few_clusters_and_subgroups_outside_the_models():
    assert noted(dr(COHORT.assign(site=COHORT.site % 8), cluster="site"), "only 8 clusters")
    assert noted(dr(COHORT, "X1", by="region"), "none of the models")


def test_a_constant_is_balanced():
    table = dr(COHORT.assign(region="a", X3=0.1)).balance().query("covariate not in ['X1', 'X2']")
    assert (table[["smd_before", "smd_after", "target_variance"]] == 0).all(axis=None)


def test_clusters_are_counted_within_each_subgroup():
    frame = COHORT.assign(g=COHORT.site <= 5)
    assert noted(
        dr(frame, "X1 + g", by="g", cluster="site"), "only 5 clusters in arm 1 of subgroup True"
    )
