import numpy as np
import pytest
import statsmodels.api as sm
from common import COHORT, dr, effect, formulas
from scipy import stats

from pdtransport.engine.leverage import deleted_scores

TRIAL = COHORT.query("S == 1")


def corrected(**options):
    return TRIAL.transport.ate(treatment="A", variance="small_sample", **options)


def test_a_linear_model_gives_hc3():
    fit = corrected(outcome="Y ~ A + X1 + X2", estimator="om")
    ols = sm.OLS.from_formula("Y ~ A + X1 + X2", TRIAL).fit(cov_type="HC3")
    assert effect(fit).std_error == pytest.approx(ols.bse["A"], rel=1e-9)


def test_clusters_give_the_effect_of_leaving_each_out():
    fit = corrected(outcome="Y ~ A + X1 + X2", estimator="om", cluster="site")
    left_out = [
        sm.OLS.from_formula("Y ~ A + X1 + X2", TRIAL[TRIAL.site != site]).fit().params["A"]
        for site in TRIAL.site.unique()
    ]
    expected = np.linalg.norm(np.array(left_out) - effect(fit).estimate)
    assert effect(fit).std_error == pytest.approx(expected, rel=1e-6)


def test_intervals_use_t_quantiles_on_satterthwaite_degrees_of_freedom():
    fit = dr(COHORT, variance="small_sample")
    f, row = fit.influence()[1] - fit.influence()[0], effect(fit)
    df = 2 * (f**2).sum() ** 2 / (f**4).sum()
    assert row.std_error == pytest.approx(np.linalg.norm(f))
    assert row.conf_high - row.estimate == pytest.approx(stats.t.ppf(0.975, df) * row.std_error)
    assert row.p_value == pytest.approx(
        2 * stats.t.sf(row.estimate / row.std_error, df), rel=1e-9, abs=0
    )


def test_a_risk_model_gets_half_the_correction():
    fit = COHORT.transport.om(
        participation="S", treatment="A", outcome="event ~ X1", variance="small_sample"
    )
    plain = COHORT.transport.om(participation="S", treatment="A", outcome="event ~ X1")
    treated = TRIAL[TRIAL.A == 1]
    glm = sm.GLM.from_formula("event ~ X1", treated, family=sm.families.Binomial()).fit()
    ratio = (fit.influence()[1] / plain.influence()[1])[treated.index]
    np.testing.assert_allclose(
        ratio, (1 + 1 / (1 - glm.get_influence().hat_matrix_diag)) / 2, rtol=1e-6
    )


def test_calibration_corrects_the_weighted_regression_residual():
    fit = COHORT.transport.iow(
        participation="S ~ X1 + X2",
        treatment="A",
        outcome="Y",
        weighting="calibration",
        variance="small_sample",
    )
    treated = TRIAL[TRIAL.A == 1]
    w = fit.weights[treated.index] / fit.weights[treated.index].sum()
    wls = sm.WLS.from_formula("Y ~ X1 + X2", treated, weights=w).fit()
    leverage = np.einsum("np,pn->n", wls.model.wexog, wls.model.pinv_wexog)
    np.testing.assert_allclose(
        fit.influence()[1][treated.index], w * wls.resid / (1 - leverage), atol=1e-9
    )


def test_deleted_scores_with_several_predictors():
    rng = np.random.default_rng(1)
    x, scores, root = (
        rng.normal(size=(3, 12)),
        rng.normal(size=(2, 12)),
        rng.normal(size=(12, 2, 2)),
    )
    curvature = root @ root.transpose(0, 2, 1)
    rows = [np.kron(np.eye(2), x[:, i]) for i in range(12)]
    hessian = sum(z.T @ c @ z for z, c in zip(rows, curvature, strict=True))
    found = deleted_scores(x, scores, curvature.transpose(1, 2, 0), hessian, None)
    for i, z in enumerate(rows):
        hat = curvature[i] @ z @ np.linalg.inv(hessian) @ z.T
        np.testing.assert_allclose(
            found[:, i], np.linalg.solve(np.eye(2) - hat, scores[:, i]), rtol=1e-6
        )


def test_tmle_is_corrected_as_much_as_dr2():
    def widening(estimate):
        plain, corrected = (
            effect(estimate(**formulas(), variance=v)) for v in ("sandwich", "small_sample")
        )
        return corrected.std_error / plain.std_error - 1

    assert widening(COHORT.transport.tmle) == pytest.approx(widening(COHORT.transport.dr), rel=0.3)
