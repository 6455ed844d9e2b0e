"""statsmodels' results around a fit that is already solved. Importing this imports statsmodels.

No iteration is run, so the coefficients are the ones behind the estimate, and statsmodels has no
occasion to repeat a warning. Saved models name these classes, which must therefore stay here.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.discrete_model import (
    MNLogit,
    MultinomialResults,
    MultinomialResultsWrapper,
)
from statsmodels.duration.hazard_regression import PHReg, PHRegResults
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM, GLMResults, GLMResultsWrapper

from pdtransport.arrays import Array
from pdtransport.engine.families import Family, Gaussian, Logistic, Multinomial, Poisson
from pdtransport.engine.products import information
from pdtransport.models.export.new_rows import NewRows

_STATSMODELS_FAMILIES = {
    Gaussian: families.Gaussian,
    Logistic: families.Binomial,
    Poisson: families.Poisson,
}


class GLMFit(GLMResults):
    """statsmodels' results of a GLM, which also predict from a frame of raw covariates."""

    new_rows: NewRows

    def predict(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predict for the fit's rows, a frame of covariates or of design columns, or an array."""
        return super().predict(self.new_rows.design(exog), *args, **kwargs)

    def get_prediction(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predictions with their standard errors, for whatever ``predict`` takes."""
        return super().get_prediction(self.new_rows.design(exog), *args, **kwargs)


class MultinomialFit(MultinomialResults):
    """statsmodels' results of a multinomial logit, which also predict from raw covariates."""

    new_rows: NewRows

    def predict(self, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predict for the fit's rows, a frame of covariates or of design columns, or an array."""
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

    baseline: tuple[Array, Array]  # the times and the jumps, in the first stratum
    later_baselines: tuple[tuple[Array, Array], ...] = ()  # in any others

    def baseline_cumulative_hazard(self, params: Array) -> list[list[Array]]:
        by_stratum = []
        for times, jumps in (self.baseline, *self.later_baselines):
            before = np.cumsum(jumps) - jumps  # statsmodels' convention
            by_stratum.append([times, before, np.exp(-before)])
        return by_stratum


class CoxFit(PHRegResults):
    """statsmodels' results of a Cox model, which also predict from a frame of raw covariates."""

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
    baselines: list[tuple[Array, Array]],
    strata: Array | None,
    new_rows: NewRows,
) -> CoxFit:
    """A Cox model's results, with Breslow's ties.

    ``x`` is (rows, columns), without an intercept. ``baselines`` holds each stratum's times of
    events and the jumps of the cumulative hazard there, at x = 0.
    """
    model = WeightedPHReg(
        pd.Series(time, x.index, name="time"), x, event.astype(int), strata=strata, ties="breslow"
    )
    model.baseline = baselines[0]
    model.later_baselines = tuple(baselines[1:])
    model.groups = None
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
) -> GLMResultsWrapper:
    """A GLM's results, for a design ``x`` (rows, columns) and weights ``w`` (rows).

    A "nonrobust" covariance is given without the dispersion, which statsmodels estimates.
    """
    glm_family = copy.copy(family.statsmodels or _STATSMODELS_FAMILIES[type(family)]())
    glm_family.safe_links = [type(glm_family.link)]  # the fit is known to lie within its support
    with np.errstate(all="ignore"):
        model = GLM(y, x, family=glm_family, var_weights=w, offset=offset)
        evaluated = model.fit(coef, maxiter=0)
    results = GLMFit(model, coef, covariance, evaluated.scale)
    for name in ("method", "mle_settings", "fit_history"):  # which GLM.fit adds to its results
        setattr(results, name, getattr(evaluated, name))
    _complete(results, covariance, cov_type, new_rows)
    return GLMResultsWrapper(results)


def multinomial_result(
    y: pd.Series,
    x: pd.DataFrame,
    w: Array,
    coef: Array,
    covariance: Array,
    cov_type: str,
    new_rows: NewRows,
) -> MultinomialResultsWrapper:
    """A multinomial logit's results. ``coef`` runs through ``x``'s columns for each level in turn.

    ``y`` holds the levels' codes; level 0 is the reference, and has no coefficients.
    """
    with np.errstate(all="ignore"):
        if np.ptp(w):
            model = WeightedMNLogit(y.astype(int), x, w, check_rank=False)
        else:
            model = MNLogit(y.astype(int), x, check_rank=False)
        evaluated = LikelihoodModel.fit(
            model, coef, "bfgs", maxiter=0, disp=False, skip_hessian=True, warn_convergence=False
        )
    evaluated.params = coef.reshape(model.K, -1, order="F")
    evaluated.mle_retvals["converged"] = True
    results = MultinomialFit(model, evaluated)
    _complete(results, covariance, cov_type, new_rows)
    return MultinomialResultsWrapper(results)


def _complete(
    results: GLMFit | MultinomialFit, covariance: Array, cov_type: str, new_rows: NewRows
) -> None:
    """Give statsmodels' results our covariance, and the means to predict for new rows."""
    results.converged = True
    results.new_rows = new_rows
    results.normalized_cov_params = covariance
    if cov_type != "nonrobust":
        results.cov_type = cov_type
        results.cov_params_default = covariance
        results.cov_kwds = {"description": "Standard errors follow the sampling design."}
