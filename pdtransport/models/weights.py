"""The weight of each arm's rows: w_a = v h / (e_a o)."""

from __future__ import annotations

from functools import partial

import numpy as np

from pdtransport.arrays import Array, interpolated_quantile
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights
from pdtransport.errors import TransportError
from pdtransport.models.calibration import calibrate
from pdtransport.models.own_probabilities import check_total
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_ROUNDING = 1e-12  # a weight that passes the cap by less than this share is the cap itself


def has_weights(models: Models) -> bool:
    """Whether w can be made: transport needs p for it, and one study always can."""
    return models.has_score or not models.request.design.transports


def retained_weights(models: Models, arm: int) -> Weights:
    """v / o: the weights with which an arm's rows with outcomes stand for the whole arm."""
    rows = models.rows.arms[arm]
    observed = models.observed()
    v = models.sampling_weights(rows)
    return v if observed is None else v / observed.predict(rows)


def arm_weights(models: Models, arm: int) -> Weights:
    """w on an arm's rows with outcomes, after any calibration and truncation."""
    return models.once(("w", arm), lambda: _arm_weights(models, arm))


def _arm_weights(models: Models, arm: int) -> Weights:
    request = models.request
    if arm == models.study.focal:  # where h is e_a
        w = retained_weights(models, arm)
    elif request.matches:
        matched = partial(calibrate, models, None, partial(_before_calibration, models))
        w = models.once("matched", matched).on_block(models.rows.arms[arm])
    elif request.calibrates:
        w = calibrate(models, arm, partial(_before_calibration, models))
    else:
        w = retained_weights(models, arm)
        w = w * models.tilt(w.rows) / models.treatment_probability(w.rows, arm)
        models.run.inspect(check_total, models)
    models.run.inspect(_check_finite, models, arm, w.values.value)
    return w if request.truncate is None else _truncated(models, arm, w, request.truncate)


def _before_calibration(models: Models, arm: int | None) -> Weights:
    """The weights that calibration tilts: v / o, and over e_a if there are several trials.

    Trials may allocate differently, and each arm must have the same mix of them. ``arm`` is None
    for all arms, which matching tilts by one lambda, so that randomization stays intact.
    """
    if arm is None:
        arms = [_before_calibration(models, a).values for a in range(len(models.rows.arms))]
        return Weights(models.rows.observed, join(arms))
    w = retained_weights(models, arm)
    return w / models.treatment_probability(w.rows, arm) if models.request.trials else w


def _check_finite(_: Notes, models: Models, arm: int, values: Array) -> None:
    if not (np.isfinite(values).all() and values.any()):
        raise TransportError(
            f"The weights of arm {models.study.arms[arm]!r} are infinite, or all 0: a model gives "
            "a probability of 0 or 1 to what was observed. Nothing is clipped; use a smoother "
            "learner, or fewer terms."
        )


def _truncated(models: Models, arm: int, w: Weights, quantile: float) -> Weights:
    """Cap the weight per person, w / v, at a quantile. The sandwich takes the cap as fixed."""
    v, values = models.v[:, w.rows], w.values.value
    per_person = values / np.where(v > 0, v, 1)
    counts = v / (models.study.v[w.rows] / models.study.people_per_row(w.rows)).min()
    cap = interpolated_quantile(per_person, counts, quantile)
    capped = per_person > cap * (1 + _ROUNDING)
    if people := round(capped[0] @ models.study.people_per_row(w.rows)):
        models.run.inspect(
            Notes.change,
            "weights_capped",
            "Capped {n:count weight} of {about} at {cap:.4g}, the {quantile:g} quantile, which "
            "trades bias for variance.",
            models.study.about(arm),
            n=people,
            cap=float(cap[0, 0]),
            quantile=float(quantile),
        )
    result = np.where(capped, cap * v, values)
    return Weights(w.rows, Quantity(result, [(w.values, lambda d: d * ~capped)]))
