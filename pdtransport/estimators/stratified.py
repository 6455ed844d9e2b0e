"""Subclassification on the participation score, with the cuts held fixed."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, first_reaching, logit
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import Weights, mean
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import Arm, Cell
from pdtransport.models.weights import retained_weights
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_TIE = 1e-9  # scores this close on the logit scale differ only by rounding


def stratified(arm: Arm) -> Quantity:
    """The sum over strata of the target's share times the arm's mean."""
    estimate = Quantity(0.0)
    for share, weights in _cells(arm):
        estimate = estimate + mean(weights, arm.y) * share
    return estimate


def implied_weights(arm: Cell) -> Array:
    """The weights whose mean outcome is the stratified estimate; they sum to the target's size."""
    parts = [share.value * w.values.value / w.values.value.sum() for share, w in _cells(arm)]
    return (np.sum(parts, axis=0) * arm.t.values.value.sum())[0]


def _cells(arm: Cell) -> list[tuple[Quantity, Weights]]:
    """Each stratum's share of the target, and the arm's weights within it."""
    models = arm.models
    strata = models.once("strata", lambda: _strata(models))
    target = arm.restrict(models.target(measured=True))
    own, failed = arm.restrict(retained_weights(models, arm.index)), strata[:, :1] < 0
    cells = []
    for stratum in range(models.request.strata):
        share = mean(target, np.where(failed, np.nan, strata[:, target.rows] == stratum))
        share.held_as = "shares"
        if not share.value.any():
            continue
        # Where a replicate merged this stratum away, any mean will do for its share of 0.
        weights = own * ((strata[:, arm.rows] == stratum) | (share.value == 0))
        models.run.inspect(_check, arm, stratum, weights)
        cells.append((share, weights))
    return cells


def _check(notes: Notes, arm: Cell, stratum: int, weights: Weights) -> None:
    models, label = arm.models, arm.models.study.arms[arm.index]
    rows = (weights.values.value[0] > 0) @ models.study.people_per_row(arm.rows)
    if rows == 0:
        raise TransportError(
            f"Stratum {stratum + 1} of the participation score has nobody from arm {label!r}. "
            f"Use fewer strata, such as strata={max(1, models.request.strata - 1)}."
        )
    if rows < 5:
        notes.warn(
            f"Stratum {stratum + 1} has fewer than 5 rows from arm {label!r}, so the standard "
            "error is too small. Use fewer strata."
        )


def _strata(models: Models) -> Array:
    """Each measured row's stratum. Strata are closed on the right, and tied cuts merge.

    A replicate whose participation model failed has the stratum -1.
    """
    count, target = models.request.strata, models.target(measured=True)
    score = logit(models.participation_probability(models.rows.measured).value)
    t = target.values.value
    levels = t.sum(axis=1, keepdims=True) * np.arange(1, count) / count
    cuts = first_reaching(score[:, target.rows], t, levels)
    strata = np.zeros(score.shape, dtype=np.int32)
    for cut in cuts.T:
        strata += score > cut[:, None] + _TIE
    models.run.inspect(_report_ties, strata[0, target.rows], count)
    return np.where(np.isnan(score), -1, strata)


def _report_ties(notes: Notes, strata: Array, count: int) -> None:
    if (found := len(np.unique(strata))) < count:
        notes.change(f"Tied scores merged the {count} strata into {found}.")
