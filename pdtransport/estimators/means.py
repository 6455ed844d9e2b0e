"""The estimators of the mean outcome under one arm.

t is the target's mass, w the arm's weights, g its outcome model, and M[g] = sum(t g) / sum(t).
Each function serves every design, subgroup and bootstrap replicate, and its result carries the
derivatives from which the sandwich follows. docs/methods.md has the same formulas.
"""

from __future__ import annotations

from collections.abc import Callable

from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import mean, total
from pdtransport.estimators.arm import Arm, Prediction
from pdtransport.estimators.stratified import stratified
from pdtransport.estimators.targeting import fluctuate


def unadjusted(arm: Arm) -> Quantity:
    """sum(v Y) / sum(v)"""
    return mean(arm.v, arm.y)


def om(arm: Arm) -> Quantity:
    """M[g]"""
    return arm.target_mean(arm.g)


def ipw1(arm: Arm) -> Quantity:
    """sum(w Y) / sum(t), after Horvitz and Thompson."""
    if arm.models.study.table is not None:  # without rows, sum(t) is sum(w) by construction
        return ipw2(arm)
    return total(arm.w, arm.y) / total(arm.t)


def ipw2(arm: Arm) -> Quantity:
    """sum(w Y) / sum(w), after Hajek."""
    return mean(arm.w, arm.y)


def dr1(arm: Arm) -> Quantity:
    """M[g] + sum(w (Y - g)) / sum(t)"""
    return arm.target_mean(arm.g) + total(arm.w, arm.y - arm.g(arm.rows)) / total(arm.t)


def dr2(arm: Arm, g: Prediction | None = None) -> Quantity:
    """M[g] + sum(w (Y - g)) / sum(w)"""
    g = g or arm.g
    return arm.target_mean(g) + mean(arm.w, arm.y - g(arm.rows))


def dr3(arm: Arm) -> Quantity:
    """M[g], with g refitted with the weights w."""
    if arm.group is not None:
        # The weighted residuals sum to 0 over the arm, but within a subgroup only if the model
        # has its indicator. Adding them keeps the estimate doubly robust either way.
        return dr2(arm, arm.g_weighted)
    return arm.target_mean(arm.g_weighted)


def tmle(arm: Arm) -> Quantity:
    """M[g], with g fluctuated until sum(w (Y - g)) is 0."""
    g, zero = fluctuate(arm, arm.w)
    return arm.target_mean(g) + zero


ESTIMATORS: dict[str, Callable[[Arm], Quantity]] = {
    function.__name__: function
    for function in (unadjusted, om, ipw1, ipw2, dr1, dr2, dr3, tmle, stratified)
}


def arm_mean(estimator: str, arm: Arm) -> Quantity:
    """In an ATT or ATC, the focal arm is the target, so every estimator takes its own mean."""
    if arm.index == arm.models.study.focal and estimator != "unadjusted":
        return ipw2(arm)
    return ESTIMATORS[estimator](arm)
