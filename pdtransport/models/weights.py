"""The weight of each arm's rows: w_a = v h / (e_a o)."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, interpolated_quantile
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights
from pdtransport.errors import TransportError, counted
from pdtransport.models.calibration import calibrate
from pdtransport.models.working import Models
from pdtransport.notes import Notes


def has_weights(models: Models) -> bool:
    return models.has_score or not models.request.design.transports


def retained_weights(models: Models, arm: int) -> Weights:
    """v / o: the weights with which an arm's rows with outcomes stand for the whole arm."""
    rows, observed = models.rows.arms[arm], models.observed()
    v = models.sampling_weights(rows)
    return v if observed is None else v / observed.predict(rows)


def arm_weights(models: Models, arm: int) -> Weights:
    return models.once(("w", arm), lambda: _arm_weights(models, arm))


def _arm_weights(models: Models, arm: int) -> Weights:
    request = models.request
    if arm == models.study.focal:  # where h is e_a
        w = retained_weights(models, arm)
    elif request.matches:
        w = models.once("matched", lambda: _matched(models)).part(models.rows.arms[arm])
    elif request.calibrates:
        w = calibrate(models, arm, _before_calibration(models, arm))
    else:
        w = retained_weights(models, arm)
        w = w * models.tilt(w.rows) / models.treatment_probability(w.rows, arm)
    models.run.inspect(_check_finite, models, arm, w.values.value)
    return w if models.request.truncate is None else _truncated(models, arm, w)


def _before_calibration(models: Models, arm: int) -> Weights:
    """Several trials may allocate differently, and each arm must have the same mix of them."""
    w = retained_weights(models, arm)
    return w / models.treatment_probability(w.rows, arm) if models.request.trials else w


def _matched(models: Models) -> Weights:
    arms = [_before_calibration(models, a).values for a in range(len(models.rows.arms))]
    return calibrate(models, None, Weights(models.rows.observed, join(arms)))


def _check_finite(_: Notes, models: Models, arm: int, values: Array) -> None:
    if not (np.isfinite(values).all() and values.any()):
        raise TransportError(
            f"The weights of arm {models.study.arms[arm]!r} are infinite, or all 0: a model gives "
            "a probability of 0 or 1 to what was observed. Nothing is clipped; use a smoother "
            "learner, or fewer terms."
        )


def _truncated(models: Models, arm: int, w: Weights) -> Weights:
    """Cap the weight per person, w / v, at a quantile. The sandwich takes the cap as fixed."""
    assert models.request.truncate is not None
    v, values = models.v[:, w.rows], w.values.value
    per_person = values / np.where(v > 0, v, 1)
    counts = v / (models.study.v[w.rows] / models.study.people_per_row(w.rows)).min()
    cap = interpolated_quantile(per_person, counts, models.request.truncate)
    capped = per_person > cap * (1 + 1e-12)
    people = round(capped[0] @ models.study.people_per_row(w.rows))
    models.run.inspect(
        Notes.change,
        f"Capped {counted(people, 'weight')} of arm {models.study.arms[arm]!r} at "
        f"{cap[0, 0]:.4g}, the {models.request.truncate:g} quantile, which trades bias for "
        "variance.",
    )
    result = np.where(capped, cap * v, values)
    return Weights(w.rows, Quantity(result, [(w.values, lambda d: d * ~capped)]))
