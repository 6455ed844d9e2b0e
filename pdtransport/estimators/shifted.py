"""An estimate when the non-participants' conditional outcome mean differs from the trial's."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, expit, indicator
from pdtransport.engine.quantity import Operand, Quantity
from pdtransport.engine.sums import mean
from pdtransport.estimators.arm import Arm, Prediction
from pdtransport.estimators.targeting import fluctuate, logit_of
from pdtransport.request.estimator import Estimator


def shifted(estimate: Quantity, estimator: Estimator, arm: Arm, shift: float) -> Quantity:
    """``shift`` adds to the conditional mean or, for a binary outcome, the log odds."""
    assert arm.models.study.outcome is not None
    if shift == 0:
        return estimate
    if not arm.models.study.outcome.binary:
        return estimate + shift * _share_outside(arm)
    # Moving the estimate by a ratio of odds keeps it inside [0, 1], and equal to itself at 0.
    change = logit_of(_risk(estimator, arm, shift)) - logit_of(_risk(estimator, arm, 0))
    return _expit_of(logit_of(estimate) + change)


def _expit_of(eta: Quantity) -> Quantity:
    return eta.apply(expit, lambda _, p: p * (1 - p))


def _outside(arm: Arm, rows: slice) -> Array:
    return indicator(arm.models.rows.outside, rows)


def _share_outside(arm: Arm) -> Operand:
    if arm.models.request.design.target == "outside":
        return 1.0
    return mean(arm.t, _outside(arm, arm.t.rows))


def _risk(estimator: Estimator, arm: Arm, shift: float) -> Quantity:
    """The target's mean risk after the shift; doubly robust if the estimator uses weights."""
    models, g = arm.models, arm.g

    def moved(risk: Prediction) -> Prediction:
        return lambda rows: _expit_of(logit_of(risk(rows)) + shift * _outside(arm, rows))

    if not (estimator.weights or estimator.score):
        return arm.target_mean(moved(g))
    if models.study.table is not None:  # the calibrated arm stands for the target's rows
        return mean(arm.w, _expit_of(logit_of(g(arm.rows)) + shift))
    # A residual counts by the derivative of the shifted risk, as far as its row stands for
    # non-participants.
    denominator = 1 + g(arm.rows) * float(np.expm1(shift))
    slope = float(np.exp(shift)) / (denominator * denominator)
    outside = _share_outside(arm)
    if models.request.design.target == "everyone" and not models.request.calibrates:
        outside = 1 - models.participation_probability(arm.rows)
    targeted, zero = fluctuate(arm, arm.w * (1 + outside * (slope - 1)))
    return arm.target_mean(moved(targeted)) + zero
