"""The estimators of the mean outcome under one arm.

v is the sampling weight, t the target's mass, w the arm's weights, g its outcome model, R the
residual Y - g, and M[g] = sum(t g) / sum(t). Each function serves every design, kind of outcome,
subgroup and bootstrap replicate, and its result carries the derivatives from which the sandwich
follows. docs/methods.md has the same formulas. For a time to event, the response gives its own Y, R
and weighted means: see ``outcomes/timed.py``.
"""

from __future__ import annotations

from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import mean
from pdtransport.estimators.arm import Arm
from pdtransport.estimators.stratified import implied_weights, stratified
from pdtransport.estimators.targeting import fluctuate
from pdtransport.request.estimator import Estimator


def unadjusted(arm: Arm) -> Quantity:
    """sum(v Y) / sum(v)"""
    return arm.response.crude(arm.v)


def om(arm: Arm) -> Quantity:
    """M[g]"""
    return arm.standardized


def ipw1(arm: Arm) -> Quantity:
    """sum(w Y) / sum(t), after Horvitz and Thompson."""
    return arm.per_target(arm.y)


def ipw2(arm: Arm) -> Quantity:
    """sum(w Y) / sum(w), after Hajek."""
    return arm.response.average(arm.w)


def dr1(arm: Arm) -> Quantity:
    """M[g] + sum(w R) / sum(t)"""
    return arm.standardized + arm.per_target(arm.residual)


def dr2(arm: Arm) -> Quantity:
    """M[g] + sum(w R) / sum(w)"""
    return arm.standardized + mean(arm.w, arm.residual)


def dr3(arm: Arm) -> Quantity:
    """M[g], with g refitted with the weights w; plus sum(w R) / sum(w) where that is not 0."""
    g = arm.measured.g_weighted
    if arm.group is not None or not arm.measured.has_intercept:
        # The weighted residuals sum to 0 only if the model has an indicator of this arm and
        # subgroup. Adding them keeps the estimate doubly robust either way.
        return arm.target_mean(g) + mean(arm.w, arm.measured.residual_from(g(arm.rows)))
    return arm.target_mean(g)


def tmle(arm: Arm) -> Quantity:
    """M[g], with g fluctuated until sum(w (Y - g)) is 0."""
    g, solved_residual = fluctuate(arm, arm.w)
    return arm.target_mean(g) + solved_residual


# In the order of the comparison.
ESTIMATORS = {
    estimator.name: estimator
    for estimator in (
        Estimator("unadjusted", unadjusted, "unadjusted", "without adjustment", normalized=True),
        Estimator(
            "om",
            om,
            "outcome model standardization",
            "by standardizing an outcome model's predictions",
            outcome_model=True,
        ),
        Estimator(
            "ipw1",
            ipw1,
            "unnormalized weighting",
            "by weighting, with unnormalized weights",
            weights=True,
        ),
        Estimator(
            "ipw2",
            ipw2,
            "normalized weighting",
            "by weighting, with weights normalized within each arm",
            weights=True,
            normalized=True,
        ),
        Estimator(
            "dr1",
            dr1,
            "doubly robust, unnormalized weights",
            "with a doubly robust estimator that adds unnormalized weighted residuals to "
            "standardized predictions",
            outcome_model=True,
            weights=True,
            orthogonal=True,
        ),
        Estimator(
            "dr2",
            dr2,
            "doubly robust, normalized weights",
            "with a doubly robust estimator that adds the weighted mean residual to standardized "
            "predictions",
            outcome_model=True,
            weights=True,
            orthogonal=True,
        ),
        Estimator(
            "dr3",
            dr3,
            "doubly robust, weighted regression",
            "with a doubly robust estimator that standardizes the predictions of a weighted "
            "outcome model",
            outcome_model=True,
            weights=True,
            refits=True,
            canonical_only=True,
        ),
        Estimator(
            "tmle",
            tmle,
            "targeted maximum likelihood",
            "by targeted maximum likelihood, with a weighted logistic fluctuation",
            source="van der Laan and Rubin 2006",
            outcome_model=True,
            weights=True,
            orthogonal=True,
            refits=True,
            compared=False,
        ),
        Estimator(
            "stratified",
            stratified,
            "stratification on the participation score",
            "within strata of the participation score",
            source="Buchanan et al. 2015",
            score=True,
            compared=False,
            implied_weights=implied_weights,
        ),
    )
}
