"""Whether the caller's own probabilities of participation fit the rows that they were given for."""

from __future__ import annotations

import numpy as np

from pdtransport.engine.quantity import quantity
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_MATERIAL = 1.1  # the factor by which the weights may miss the target's size unremarked
_BEYOND_CHANCE = 4  # standard deviations of their total


def check_total(notes: Notes, models: Models) -> None:
    """Warn if the weights from ``participation_prob`` do not add up to the target.

    If p is right, sum(v h) over the trial less sum(t) is sum(v (S / p - 1)) over all rows, with the
    mean 0 and the variance sum(v^2 (1 - p) / p). A cluster is taken to join the trial whole.
    """
    study, rows, request = models.study, models.rows, models.request
    p = study.known.get("participation")
    if p is None or not request.design.transports or not request.uses_weights:
        return
    weights = float(study.v[rows.trial] @ quantity(models.tilt(rows.trial)).value[0])
    target = float(models.target(measured=True).values.value.sum())
    v = models.measured_weights(rows.measured).values.value[0]
    variance = (v**2 / study.people_per_row(rows.measured)) @ ((1 - p) / p)
    if study.sampling.units is not None:
        variance *= study.people(rows.trial) / study.sampling.count(rows.trial)
    material = not 1 / _MATERIAL < weights / target < _MATERIAL
    if material and abs(weights - target) > _BEYOND_CHANCE * np.sqrt(variance):
        notes.warn(
            "participation_prob_mismatch",
            "The weights from participation_prob={column!r} add up to {weights:,.0f}, but the "
            "target to {target:,.0f}, so these are not the probabilities of being in the trial "
            "among these rows. Unnormalized estimators (variant=1) are then wrong, and the others "
            "right only if all the odds are off by one factor. Correct them, or give participation "
            "a formula.",
            column=request.participation_prob,
            weights=weights,
            target=target,
        )
