"""statsmodels' results around a fit that is already solved. Importing this imports statsmodels.

No iteration is run, so the coefficients are the ones behind the estimate, and statsmodels has no
occasion to repeat a warning. Saved models name these classes, which must therefore stay here.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.discrete.discrete_model import MNLogit, MultinomialResults
from statsmodels.duration.hazard_regression import PHReg, PHRegResults
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults

from pdtransport.arrays import Array
from pdtransport.engine.families import Family, Gaussian, Logistic, Multinomial, Poisson
from pdtransport.engine.products import information
from pdtransport.models.export.new_rows import NewRows

_USUAL = {Gaussian: families.Gaussian, Logistic: families.Binomial, Poisson: families.Poisson}


class GLMFit(GLMResults):
    new_rows: NewRows

    def predict(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """For the fit's rows, a frame of covariates or of design columns, or an array."""
        return super().predict(self.new_rows.design(exog), *args, **kwargs)

    def get_prediction(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predictions with their standard errors, for whatever ``predict`` takes."""
        return super().get_prediction(self.new_rows.design(exog), *args, **kwargs)


class MultinomialFit(MultinomialResults):
    new_rows: NewRows

    def predict(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """For the fit's rows, a frame of covariates or of design columns, or an array."""
        return super().predict(self.new_rows.design(exog), *args, **kwargs)


class WeightedMNLogit(MNLogit):
    """statsmodels' multinomial logit has no weights of its own; this takes ``weights=``."""

    def __init__(self, endog: Any, exog: Any, weights: Array, **kwargs: Any) -> None:
        super().__init__(endog, exog, **kwargs)
        self.weights = weights
        self._init_keys.append("weights")  # so that the null model has them too

    def loglike(self, params: Array) -> Any:
        return self.weights @ self.loglikeobs(params).sum(axis=1)

    def score(self, params: Array) -> Array:
        return self.weights @ self.score_obs(params)

    def hessian(self, params: Array) -> Array:
        eta = (self.exog @ params.reshape(self.K, -1, order="F")).T[None]
        curvature = Multinomial(self.J).terms(eta, np.zeros_like(eta)).curvature
        return -information(self.exog.T, curvature * self.weights)[0]


class WeightedPHReg(PHReg):
    """statsmodels' Cox model has no weights, so it is handed the baseline of the weighted fit."""

    baseline: tuple[Array, Array]  # the times and the jumps

    def baseline_cumulative_hazard(self, params: Array) -> list[list[Array]]:
        times, jumps = self.baseline
        before = np.cumsum(jumps) - jumps  # statsmodels' convention
        return [[times, before, np.exp(-before)]]


class CoxFit(PHRegResults):
    new_rows: NewRows

    def predict(self, endog: Any = None, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """As in statsmodels; a frame of covariates may also come first, as for other models."""
        if isinstance(endog, pd.DataFrame) and exog is None:
            endog, exog = None, endog
        design = self.new_rows.design(exog)
        if isinstance(design, pd.DataFrame):
            design = design.to_numpy()[:, 1:]
        return super().predict(endog, design, *args, **kwargs)


def cox_result(
    time: Array,
    event: Array,
    x: pd.DataFrame,
    coef: Array,
    covariance: Array,
    cov_type: str,
    baseline: tuple[Array, Array],
    new_rows: NewRows,
) -> Any:
    model = WeightedPHReg(pd.Series(time, x.index, name="time"), x, event * 1, ties="breslow")
    model.baseline, model.groups = baseline, None
    fit = CoxFit(model, pd.Series(coef, x.columns), covariance, covariance_type=cov_type)
    fit.new_rows = new_rows
    return fit


def glm_result(
    family: Family,
    y: pd.Series,
    x: pd.DataFrame,
    w: Array,
    coef: Array,
    covariance: Array,
    cov_type: str,
    new_rows: NewRows,
    offset: Array | None = None,
) -> Any:
    """A "nonrobust" covariance is given without the dispersion, which statsmodels estimates."""
    own = copy.copy(family.statsmodels or _USUAL[type(family)]())
    own.safe_links = [type(own.link)]  # the fit is known to lie within the family's support
    with np.errstate(all="ignore"):
        fit = GLM(y, x, family=own, var_weights=w, offset=offset).fit(coef, maxiter=0)
    fit._results.converged = True
    return _completed(fit, GLMFit, covariance, cov_type, new_rows)


def multinomial_result(
    family: Family,
    y: pd.Series,
    x: pd.DataFrame,
    w: Array,
    coef: Array,
    covariance: Array,
    cov_type: str,
    new_rows: NewRows,
) -> Any:
    kind, weights = (WeightedMNLogit, {"weights": w}) if np.ptp(w) else (MNLogit, {})
    with np.errstate(all="ignore"):
        fit = kind(y.astype(int), x, check_rank=False, **weights).fit(
            coef, "bfgs", maxiter=0, disp=False, skip_hessian=True, warn_convergence=False
        )
    fit.mle_retvals["converged"] = True
    return _completed(fit, MultinomialFit, covariance, cov_type, new_rows)


def _completed(fit: Any, kind: type, covariance: Array, cov_type: str, new_rows: NewRows) -> Any:
    results = fit._results  # inside the wrapper that labels its arrays
    results.__class__, results.new_rows = kind, new_rows
    results.normalized_cov_params = covariance
    if cov_type != "nonrobust":
        results.cov_type, results.cov_params_default = cov_type, covariance
        results.cov_kwds = {"description": "Standard errors follow the sampling design."}
    return fit
