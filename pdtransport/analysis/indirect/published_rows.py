"""Another trial's rows: their own unadjusted analysis, and Cox's model of our arms and theirs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.pipeline import run
from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import total
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import Cell
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.events import Followed, HazardRatio
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.timed import RiskSets
from pdtransport.inference import rubin
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import joint_means, required
from pdtransport.models.hazards import CAUSE
from pdtransport.models.working import Models
from pdtransport.notes import Gravity, Notes
from pdtransport.request.designs import DESIGNS
from pdtransport.request.published import PublishedRows
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.reading.text import tidy

_UNITS = 5  # a ratio of two trials' longest follow-up that suggests two units of time


def analysed(
    given: PublishedRows, ours: Analysis, notes: Notes
) -> tuple[Analysis, tuple[Any, ...]]:
    """The rows, analysed as ours were but without adjustment; and their arms' labels."""
    frame, treatment, r = given.frame, given.treatment, ours.request
    if r.by:
        raise TransportError("The other trial's rows have no subgroups. Use overall(), or no by.")
    labels = frame[treatment].unique().tolist() if treatment in frame.columns else []
    single = treatment is None or (len(labels) == 1 and labels[0] == labels[0])
    request = Request(
        design=DESIGNS["trial"],
        estimator=ESTIMATORS["unadjusted"],
        treatment=None if single else treatment,
        outcome=given.outcome,
        variance="small_sample" if r.variance == "small_sample" else "sandwich",
        pairs=True,
        **{n: getattr(r, n) for n in ("times", "measure", "cause", "family", "scale", "level")},
    )
    try:
        theirs = run(request, frame, None)
    except TransportError as error:
        raise type(error)(f"In the published rows: {error}") from None
    if (theirs.kind.noun, theirs.kind.axes) != (ours.kind.noun, ours.kind.axes):
        raise TransportError(
            f"The published rows' outcome, {given.outcome!r}, is not of the kind of "
            f"{ours.kind.outcome.name!r}, or has other levels. Code the two alike."
        )
    for finding in (note.finding for note in theirs.notes.warnings):
        if finding.code != "reference_guessed":  # every pair of its arms is at hand
            source = "In the published rows: "
            notes.record(replace(finding, gravity=Gravity.WARNING, source=source))
    own, other = ours.study.y.max(), theirs.study.y.max()
    if isinstance(ours.kind, Followed) and not own / _UNITS < other < own * _UNITS:
        notes.warn(
            "time_units_differ",
            "Follow-up ends at {ours:g} in the trial and at {theirs:g} in the published rows. "
            "Check that both are in the same unit of time.",
            ours=float(own),
            theirs=float(other),
        )
    return theirs, (tidy(labels[0]) if labels else "published",) if single else theirs.study.arms


class _Against(HazardRatio):
    """Its means are each arm's log hazard ratios against some fixed risk sets, pair by pair."""

    def __init__(self, models: Models, grid: Array, trend: bool, others: Sequence[Array]) -> None:
        super().__init__(models.study, models.request, trend)
        self.grid, self.others = grid, others
        self.axes = (Axis("other", "other", tuple(range(len(others)))),)

    def risk_sets(self, models: Models) -> list[Quantity]:
        """With each arm's weights scaled to a mean of 1."""
        found, weighted = [], self.request.uses_weights
        for arm in self.modelled_arms:
            cell, sets = Cell(models, arm, None), RiskSets(models, arm, {}, self.grid)
            w = cell.w if weighted else cell.v
            w = w * (float(self.study.people(w.rows)) / total(w))
            found.append(sets.average(w) if weighted else sets.crude(w))
        return found

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        pairs = itertools.product(self.risk_sets(models), self.others)
        return [self.ratios(models, [Quantity(other), own])[0] for own, other in pairs]


def hazard_ratios(ours: Analysis, theirs: Analysis, trend: bool = False) -> tuple[Estimates, ...]:
    """Log hazard ratios, or their changes over time, each once with either trial's error alone.

    The first are ours against theirs, in the order (their arm, our arm); the second the reverse.
    """
    found = [
        _one_way_each(part.models, theirs.models, trend) for _, part in ours.parts("imputation")
    ]
    if len(found) == 1:
        return found[0]
    own, other = zip(*found, strict=True)
    within = np.mean([part.covariance for part in other], axis=0)
    return rubin.combined(own), replace(other[0], covariance=within)


def _one_way_each(first: Models, second: Models, trend: bool) -> tuple[Estimates, ...]:
    sides = [_Against(models, np.empty(0), trend, ()) for models in (first, second)]
    times = np.concatenate([side.time for side in sides])
    grid = np.unique(times[times <= max(s.time[s.status == CAUSE].max() for s in sides)])
    found = []
    for own, other in ((first, second), (second, first)):
        fixed = [sets.value for sets in _Against(other, grid, trend, ()).risk_sets(other)]
        estimand = Estimand(own.request.reported, kind=_Against(own, grid, trend, fixed))
        means = required(joint_means(own, [estimand])[0])
        pairs = tuple((arm, -1) for arm in range(len(own.study.arms)))
        contrasts = Contrasts(means.layout, "difference", None, pairs)
        found.append(means.estimates(contrasts, own.request.level))
    return tuple(found)
