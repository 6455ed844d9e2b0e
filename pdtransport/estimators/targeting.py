"""The targeting step of TMLE: an intercept-only logistic fluctuation of the outcome model."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.families import Logistic
from pdtransport.engine.links import logit_of
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.regression import Regression, predict
from pdtransport.engine.sums import Weights, mean, total
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import Arm, Prediction
from pdtransport.notes import Notes

_MARGIN = 0.005  # of the outcome's range, beyond the most extreme prediction


def fluctuate(arm: Arm, weights: Weights) -> tuple[Prediction, Quantity]:
    """The targeted predictions g*, and sum(w (Y - g*)) / sum(t), which they make 0.

    With Y and g scaled to [0, 1], logit(g*) = logit(g) + epsilon, where epsilon is the intercept of
    a logistic regression of Y with the offset logit(g) and the ``weights`` w.

    Adding that residual of 0 to an estimate leaves its value and its sandwich as they are, and
    makes its influence values the efficient ones when the models are held fixed.
    """
    if (limit := _only_value(arm)) is not None:  # epsilon is infinite, and g* is that value
        return lambda rows: Quantity(np.full((len(arm.models.v), size(rows)), limit)), Quantity(0.0)
    low, high = _bounds(arm)
    response = arm.measured
    family = Logistic()

    def offset(rows: slice) -> Quantity:
        return logit_of((arm.g(rows) - low) / (high - low))

    def ones(rows: slice) -> Array:
        return np.ones((1, size(rows)))

    y = (response.observations[arm.rows] - low) / (high - low)
    of_y = response.observation_weights(weights)
    fit = Regression(family, ones(arm.rows), y, of_y, np.zeros((1, 1, 1)), offset(arm.rows))
    arm.models.run.inspect(_check_solved, arm, fit)

    def targeted(rows: slice) -> Quantity:
        return low + (high - low) * predict(family, fit.coef, ones(rows), 1, offset(rows))

    # Written as a mean, so that "small_sample" corrects it for the rows' shares of the weight.
    residual = mean(weights, response.residual_from(targeted(arm.rows)))
    return targeted, residual * total(weights) / total(arm.t)


def _only_value(arm: Arm) -> float | None:
    """The least or greatest outcome, if it is everyone's in this arm and subgroup; or else None."""
    y = arm.measured.observations
    in_cell = y[arm.models.study.select(arm.rows, arm.group)]
    at_an_end = in_cell.max() == y.min() or in_cell.min() == y.max()
    return float(in_cell[0]) if at_an_end else None


def _check_solved(_: Notes, arm: Arm, fit: Regression) -> None:
    """Refuse a fluctuation whose epsilon could not be found."""
    if np.isnan(fit.coef.value).any():
        raise TransportError(
            f"The targeting step for {arm.models.study.about(arm.index, arm.group)} has no "
            "solution: its outcomes all lie at one end of their range. Use dr."
        )


def _bounds(arm: Arm) -> tuple[Array, Array]:
    """The ends of the outcome's range, each (replicates, 1), widened to clip no prediction."""
    models = arm.models
    y = arm.measured.observations
    target = models.target(measured=True)
    low, high = np.full((1, 1), y.min()), np.full((1, 1), y.max())
    if arm.measured.model.family.support == (0.0, 1.0):
        low, high = np.zeros((1, 1)), np.ones((1, 1))
    least, most = low, high
    for weights in (target, models.sampling_weights(arm.rows)):
        g = np.where(weights.values.value > 0, arm.g(weights.rows).value, low)
        least = np.minimum(least, g.min(axis=1, keepdims=True))
        most = np.maximum(most, g.max(axis=1, keepdims=True))
    margin = _MARGIN * (high - low)
    least, most = least - margin * (least < low), most + margin * (most > high)
    if least[0] < low or most[0] > high:
        models.run.inspect(
            Notes.add,
            "tmle_range_widened",
            "Some predictions for {about} lie outside the outcome's range, so tmle scales it from "
            "[{low:.4g}, {high:.4g}] instead.",
            models.study.about(arm.index),
            low=float(least[0, 0]),
            high=float(most[0, 0]),
        )
    return least, most
