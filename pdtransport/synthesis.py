"""Several trials' analyses of one target, and the analysis of them all together, as one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdtransport.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.axes import Axis
from pdtransport.diagnostics.balance import Balance
from pdtransport.diagnostics.weighting import SampleSizes
from pdtransport.errors import Notes, TransportError, listing
from pdtransport.estimator import Estimator
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.inference import shared
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.pooling import own_notes, pool

POOLED = "pooled"
_UNEQUAL_ALLOCATION = 0.05  # between two trials, in an arm's share


@dataclass
class Synthesis(Analysis):
    """Whatever has one value for each row, such as the weights, is the pooled analysis's."""

    trials: Sequence[Analysis] = ()  # and then the pooled one
    labels: tuple[Any, ...] = ()
    own_notes: Notes = field(default_factory=Notes)

    @property
    def notes(self) -> Notes:
        return self.own_notes

    @property
    def parts(self) -> Sequence[Analysis]:
        return [replace(part, names=self.names) for part in self.trials]

    @property
    def trial_axis(self) -> Axis:
        return Axis("trial", str(self.request.trials), (*self.labels, POOLED))

    @property
    def least_ess(self) -> float:
        return min(part.least_ess for part in self.trials)

    def mapped(self, change: Callable[[Analysis], Analysis]) -> Analysis:
        parts, notes = [part.mapped(change) for part in self.trials], own_notes(self, self.trials)
        return replace(synthesize(parts, self.labels, notes), names=self.names)

    def sizes(self, group: int | None = None) -> SampleSizes:
        return self.trials[-1].sizes(group)

    def balance_in(self, group: int | None) -> Balance:
        return self.trials[-1].balance_in(group)

    def row_columns(self) -> dict[str, Array]:
        return self.trials[-1].row_columns()

    def row_weights(self) -> Array:
        return self.trials[-1].row_weights()

    def single(self, what: str) -> Models:
        return self.trials[-1].single(what)

    def influence(self) -> Array:
        self.single("influence()")
        members = self._members(self.request.reported, [part.estimates for part in self.trials])
        return shared.placed_influence(members, self.study)

    def _members(self, estimator: Estimator, found: Sequence[Estimates]) -> list[shared.Member]:
        origin = self.study.origin
        place = origin.spread(np.arange(self.study.n), self.study.rows.everyone, -1)
        return [
            shared.Member(part.models, Estimand(estimator), own, place[part.study.origin.positions])
            for part, own in zip(self.trials, found, strict=True)
        ]

    def joint(self, estimator: Estimator, found: Sequence[Estimates]) -> Estimates:
        of_means = shared.between(self._members(estimator, found), self.study)
        return shared.stacked(found, self.trial_axis, of_means)

    def _compare(self) -> dict[str, Estimates]:
        parts = [part.comparison for part in self.trials]
        _gather(self)
        by_label = {self.request.design.label(name): e for name, e in ESTIMATORS.items()}
        return {
            label: self.joint(by_label[label], [part[label] for part in parts])
            for label in parts[0]
            if all(label in part for part in parts)
        }


def synthesize(parts: Sequence[Analysis], labels: tuple[Any, ...], notes: Notes) -> Synthesis:
    last = parts[-1]
    whole = Synthesis(last.models, last.weights, last.balance, {}, False, parts, labels, notes)
    _gather(whole)
    if last.request.estimator is not None:
        for label, part in zip(labels, parts, strict=False):
            _check_outcome(label, part, last)
        found = [part.estimates for part in parts]
        whole.found[last.request.label] = whole.joint(last.request.estimator, found)
        _check_pooling(whole)
    return whole


def pool_trials(imputations: Sequence[Analysis], notes: Notes) -> Synthesis:
    """Rubin's rules, for each trial's block and the pooled one."""
    axes = {imputation.trial_axis for imputation in imputations}
    if len(axes) > 1 or (axis := axes.pop()) is None:
        raise TransportError("pool needs the same trials in each imputed frame.")
    blocks = zip(*(imputation.parts for imputation in imputations), strict=True)
    return synthesize([pool(block, Notes()) for block in blocks], axis.levels[:-1], notes)


def _check_outcome(label: Any, part: Analysis, pooled: Analysis) -> None:
    own, common = (analysis.study.outcome for analysis in (part, pooled))
    assert own is not None and common is not None
    if own.binary != common.binary or (own.kind == "ordinal" and own.levels != common.levels):
        values = np.unique(own.values).tolist() if own.kind == "mean" else own.levels
        raise TransportError(
            f"The outcome {own.name!r} has the values {listing(values)} in trial {label!r}, which "
            "are not those of the other trials. Code it alike in all, merging rare levels."
        )


def _check_pooling(whole: Synthesis) -> None:
    request, studies = whole.request, [part.study for part in whole.trials[:-1]]
    people = np.array([np.bincount(s.treatment.codes, s.each(s.rows.trial)) for s in studies])
    if np.ptp(people / people.sum(axis=1, keepdims=True), axis=0).max() > _UNEQUAL_ALLOCATION:
        (whole.notes.add if request.uses_weights else whole.notes.warn)(
            "The trials have their arms in different ratios, and only weights allow for that. "
            "Without them (trial, om, stratified), the pooled block mixes the effect with "
            "differences between the trials; report dr or iow."
        )
    censoring = whole.study.matrices.get("censoring")
    if censoring and not any(request.trials in used for used in censoring.variables):
        whole.notes.add(
            "The pooled block takes censoring to be alike in all the trials. If they differ in "
            f"both follow-up and risk, add C({request.trials}) to the censoring formula."
        )


def _gather(whole: Synthesis) -> None:
    """What does not hold for every block says which one it is about."""
    for label, part in zip(whole.trial_axis.levels, whole.trials, strict=True):
        where = "All trials pooled" if part is whole.trials[-1] else f"Trial {label!r}"
        for sentence, gravity in part.notes.sentences.items():
            common = all(sentence in other.notes.sentences for other in whole.trials)
            if sentence not in whole.notes.sentences:
                whole.notes.sentences.setdefault(f"{where}: " * (not common) + sentence, gravity)
