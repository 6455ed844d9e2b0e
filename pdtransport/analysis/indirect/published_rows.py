"""Another trial's rows: their own unadjusted analysis, and Cox's model of our arms and theirs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.pipeline import run
from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import total
from pdtransport.errors import TransportError
from pdtransport.estimators.arm import WeightedArm
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.arm_risk_sets import ArmSets, RiskSets, shared_grid
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.hazard_ratio import HazardRatio
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.standardized_sets import StandardizedSets
from pdtransport.formulas.formula import text_of
from pdtransport.inference import rubin
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import joint_means, required
from pdtransport.models.hazards import TimesToEvent
from pdtransport.models.working import Models
from pdtransport.notes import Gravity, Notes
from pdtransport.request.designs import DESIGNS
from pdtransport.request.published import PublishedRows
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.reading.text import tidy

ONLY_PUBLISHED_ARM = "published"  # the label of rows that have no column of arms
_UNITS = 5  # a ratio of two trials' longest follow-up that suggests two units of time


def analysed(
    paper: PublishedRows, ours: Analysis, notes: Notes
) -> tuple[Analysis, tuple[Any, ...]]:
    """The rows, analysed as ours were but without adjustment; and their arms' labels."""
    frame, treatment = paper.frame, paper.treatment
    our_call = ours.request
    if our_call.by:
        raise TransportError("The other trial's rows have no subgroups. Use overall(), or no by.")
    labels = frame[treatment].unique().tolist() if treatment in frame.columns else []
    single = treatment is None or (len(labels) == 1 and pd.notna(labels[0]))
    request = Request(
        design=DESIGNS["trial"],
        estimator=ESTIMATORS["unadjusted"],
        treatment=None if single else treatment,
        outcome=text_of(paper.outcome),
        variance="small_sample" if our_call.variance == "small_sample" else "sandwich",
        pairs=True,
        **{
            n: getattr(our_call, n)
            for n in ("times", "measure", "cause", "family", "scale", "ties", "level")
        },
    )
    try:
        theirs = run(request, frame, None)
    except TransportError as error:
        raise type(error)(f"In the published rows: {error}") from None
    if (theirs.kind.noun, theirs.kind.axes) != (ours.kind.noun, ours.kind.axes):
        raise TransportError(
            f"The published rows' outcome, {text_of(paper.outcome)!r}, is not of the kind of "
            f"{ours.kind.outcome.name!r}, or has other levels. Code the two alike."
        )
    for note in paper.notes:
        notes.record(note.finding)
    for finding in (note.finding for note in theirs.notes.warnings):
        if finding.code != "reference_guessed":  # every pair of its arms is at hand
            source = "In the published rows: "
            notes.record(replace(finding, gravity=Gravity.WARNING, source=source))
    our_end, their_end = ours.study.y.max(), theirs.study.y.max()
    if isinstance(ours.kind, Followed) and not our_end / _UNITS < their_end < our_end * _UNITS:
        notes.warn(
            "time_units_differ",
            "Follow-up ends at {ours:g} in the trial and at {theirs:g} in the published rows. "
            "Check that both are in the same unit of time.",
            ours=float(our_end),
            theirs=float(their_end),
        )
    if not single:
        return theirs, theirs.study.arms
    return theirs, (tidy(labels[0]) if labels else ONLY_PUBLISHED_ARM,)


class _OnGrid(HazardRatio):
    """An outcome whose "means" are each arm's ``ArmSets``, end to end, on the times of ``grid``.

    An arm's weights are scaled to add up to its number of people.
    """

    def __init__(self, models: Models, grid: Array, trend: bool = False) -> None:
        super().__init__(models.study, models.request, trend)
        self.grid = grid

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        return [self._joined(models, arm, estimate) for arm in self.modelled_arms]

    def _joined(self, models: Models, arm: int, estimate: Estimate) -> Quantity:
        if self.request.uses_outcome_model:
            return join(StandardizedSets(models, arm, None, estimate, {}, self.grid).sets())
        weighted = self.request.uses_weights
        cell = WeightedArm(models, arm, None)
        sets = RiskSets(models, arm, {}, self.grid, False)
        w = cell.w if weighted else cell.v
        w = w * (float(self.study.people(w.rows)) / total(w))
        return sets.average(w) if weighted else sets.crude(w)


class _Against(_OnGrid):
    """An outcome whose means are each arm's log hazard ratio against another trial's arms.

    ``others`` holds those arms' risk sets on the times of ``grid``. They are fixed, so the error is
    this trial's alone. The means are in the order (other arm, this trial's arm).
    """

    def __init__(self, models: Models, grid: Array, trend: bool, others: Sequence[Array]) -> None:
        super().__init__(models, grid, trend)
        self.others = others
        self.axes = (Axis("other", "other", tuple(range(len(others)))),)

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        pairs = itertools.product(super().means(models, estimate), self.others)
        sets = ([ArmSets.split(Quantity(fixed)), ArmSets.split(arm)] for arm, fixed in pairs)
        by_pair = (self.log_hazards(models, pair, required=True) for pair in sets)
        return [of_ours - of_theirs for of_theirs, of_ours in by_pair]


def hazard_ratios(ours: Analysis, theirs: Analysis, trend: bool = False) -> tuple[Estimates, ...]:
    """Log hazard ratios, or their changes over time, each once with either trial's error alone.

    The first are ours against theirs, in the order (their arm, our arm); the second the reverse.
    """
    by_imputation = [
        _one_way_each(part.models, theirs.models, trend) for _, part in ours.parts("imputation")
    ]
    if len(by_imputation) == 1:
        return by_imputation[0]
    our_error, their_error = zip(*by_imputation, strict=True)
    within = np.mean([part.covariance for part in their_error], axis=0)
    return rubin.combined(our_error), replace(their_error[0], covariance=within)


def _one_way_each(first: Models, second: Models, trend: bool) -> tuple[Estimates, ...]:
    """The first's arms against the second's with the first's error alone; and then the reverse."""
    grid = shared_grid(TimesToEvent.of(first.study), TimesToEvent.of(second.study))
    tables = []
    for varying, held in ((first, second), (second, first)):
        on_grid = Estimand(held.request.reported, kind=_OnGrid(held, grid))
        fixed = [sets.value for sets in on_grid.quantities(held)]
        estimand = Estimand(varying.request.reported, kind=_Against(varying, grid, trend, fixed))
        means = required(joint_means(varying, [estimand])[0])
        pairs = tuple((arm, -1) for arm in range(len(varying.study.arms)))
        contrasts = Contrasts(means.layout, "difference", None, pairs)
        tables.append(means.estimates(contrasts, varying.request.level))
    return tuple(tables)
