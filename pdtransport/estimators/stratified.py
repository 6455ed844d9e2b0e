"""Subclassification on the participation score, with the cuts held fixed."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, first_reaching, logit
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import Weights, mean
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import Arm, WeightedArm
from pdtransport.models.weights import retained_weights
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_TIE = 1e-9  # scores this close on the logit scale differ only by rounding
_FEW = 5  # with fewer rows than this, the spread within a stratum is underestimated


def stratified(arm: Arm) -> Quantity:
    """The sum over strata l of sum(t I_l) / sum(t) times the arm's mean of Y in l.

    That mean has the weights v / o. With several trials they are v / (o e_a), so that each arm has
    the same mix of trials.
    """
    estimate = Quantity(0.0)
    for share, weights in _by_stratum(arm):
        estimate = estimate + mean(weights, arm.y) * share
    return estimate


def implied_weights(arm: WeightedArm) -> Array:
    """The weights whose mean outcome is the stratified estimate; they sum to the target's size."""
    by_stratum = [
        share.value * w.values.value / w.values.value.sum() for share, w in _by_stratum(arm)
    ]
    return (np.sum(by_stratum, axis=0) * arm.t.values.value.sum())[0]


def _by_stratum(arm: WeightedArm) -> list[tuple[Quantity, Weights]]:
    """Each stratum's share of the target, and the arm's weights within it."""
    models = arm.models
    strata = models.once("strata", lambda: _strata(models))
    target = arm.restrict(models.target(measured=True))
    retained = arm.restrict(retained_weights(models, arm.index))
    if models.study.trials is not None:
        retained = retained / models.allocation_probability(arm.rows)
    failed = strata[:, :1] < 0
    pairs = []
    for stratum in range(models.request.strata):
        share = mean(target, np.where(failed, np.nan, strata[:, target.rows] == stratum))
        share.held_as = "shares"
        if not share.value.any():
            continue
        # Where a replicate merged this stratum away, any mean will do for its share of 0.
        weights = retained * ((strata[:, arm.rows] == stratum) | (share.value == 0))
        models.run.inspect(_check, arm, stratum, weights)
        pairs.append((share, weights))
    return pairs


def _check(notes: Notes, arm: WeightedArm, stratum: int, weights: Weights) -> None:
    """Refuse a stratum that has nobody from the arm, and warn of one that has few."""
    models = arm.models
    about = models.study.about(arm.index, arm.group)
    rows = (weights.values.value[0] > 0) @ models.study.people_per_row(arm.rows)
    if rows == 0:
        raise TransportError(
            f"Stratum {stratum + 1} of the participation score has nobody from {about}. "
            f"Use fewer strata, such as strata={max(1, models.request.strata - 1)}."
        )
    if rows < _FEW:
        notes.warn(
            "small_stratum",
            "Stratum {stratum} has fewer than {least} rows from {about}, so the standard error is "
            "too small. Use fewer strata.",
            about,
            stratum=str(stratum + 1),  # a label: as a figure, two strata's notes would be merged
            least=_FEW,
        )


def _strata(models: Models) -> Array:
    """Each measured row's stratum, from 0, as (replicates, rows).

    The cuts are the smallest values of p whose cumulative share of t reaches l / L. Strata are
    closed on the right, and tied cuts merge. A replicate whose participation model failed has -1.
    """
    count = models.request.strata
    target = models.target(measured=True)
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
    """Note it if the target's rows fall in fewer strata than were asked for."""
    if (distinct := len(np.unique(strata))) < count:
        notes.change(
            "strata_merged",
            "Tied scores merged the {asked} strata into {distinct}.",
            asked=count,
            distinct=distinct,
        )
