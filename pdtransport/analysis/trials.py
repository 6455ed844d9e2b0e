"""Several trials' analyses of one target, and the analysis of them all together, as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdtransport.analysis.analysis import Analysis, Part
from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.weighting import SampleSizes
from pdtransport.analysis.imputed import imputed
from pdtransport.analysis.parts import Composite
from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.inference import shared_target
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.notes import About, Finding, Notes
from pdtransport.request.estimator import Estimator
from pdtransport.study.axes import Axis

POOLED = "pooled"
_UNEQUAL_ALLOCATION = 0.05  # between two trials, in an arm's share
# A pooled effect is beyond a trial's if their gap exceeds all three of these.
_BEYOND_CHANCE = 2.5  # of the gap's standard errors; it must be so for every trial, on one side
_MATERIAL = 0.5  # of the pooled effect's standard errors
_ROUNDING = 1e-8  # of the pooled effect, which may have no error at all


@dataclass(kw_only=True)
class Trials(Composite):
    """Each trial's own analysis and, last, the analysis of them all pooled as one source.

    Whatever has one value for each row, such as the weights, is the pooled analysis's.
    """

    role = "trial"
    figures_vary = False
    joint_code = "pooled_beyond_trials"

    @classmethod
    def of(cls, members: Sequence[Part], notes: Notes) -> Trials:
        pooled = cls.lead(members)
        whole = cls(
            pooled.models, pooled.weights, pooled.balance, {}, members=members, merged_notes=notes
        )
        whole._merge_notes()
        if pooled.request.estimator is not None:
            for label, analysis in members[:-1]:
                _check_outcome(label, analysis, pooled)
            each = [analysis.estimates for analysis in whole.analyses]
            whole.by_estimator[pooled.request.label] = whole.joint(pooled.request.estimator, each)
            _check_allocation(whole)
            _check_agreement(whole)
        return whole

    @staticmethod
    def lead(members: Sequence[Part]) -> Analysis:
        return members[-1].analysis

    def _attributed(self, finding: Finding, label: object, count: int) -> Finding:
        source = "All trials pooled: " if label == POOLED else f"Trial {label!r}: "
        return replace(finding, about=replace(finding.about, trial=label), source=source)

    @property
    def trial_axis(self) -> Axis:
        return Axis("trial", str(self.request.trials), tuple(label for label, _ in self.members))

    @property
    def least_ess(self) -> float:
        return min(part.least_ess for part in self.analyses)

    def sizes(self, group: int | None = None) -> SampleSizes:
        return self.pooled.sizes(group)

    def balance_in(self, group: int | None) -> Balance:
        return self.pooled.balance_in(group)

    def row_columns(self) -> dict[str, Array]:
        return self.pooled.row_columns()

    def row_weights(self) -> Array:
        return self.pooled.row_weights()

    def single(self, what: str) -> Models:
        return self.pooled.single(what)

    def influence(self) -> Array:
        self.single("influence()")
        members = self._members(self.request.reported, [part.estimates for part in self.analyses])
        return shared_target.placed_influence(members, self.study)

    def _members(
        self, estimator: Estimator, tables: Sequence[Estimates]
    ) -> list[shared_target.Member]:
        """Each analysis with its table, and the places of its rows in the pooled study."""
        origin = self.study.origin
        place = origin.spread(np.arange(self.study.n), self.study.rows.everyone, -1)
        return [
            shared_target.Member(
                part.models, Estimand(estimator), estimates, place[part.study.origin.positions]
            )
            for part, estimates in zip(self.analyses, tables, strict=True)
        ]

    def joint(self, estimator: Estimator, tables: Sequence[Estimates]) -> Estimates:
        """One table from each member's, with the covariance that comes of their shared rows."""
        of_means = shared_target.joint_covariance(self._members(estimator, tables), self.study)
        return shared_target.stacked(tables, self.trial_axis, of_means)

    def _compare(self) -> dict[str, Estimates]:
        comparisons = [each.comparison for each in self.analyses]
        self._merge_notes()
        by_label = {self.request.design.label(name): e for name, e in ESTIMATORS.items()}
        return {
            label: self.joint(by_label[label], [each[label] for each in comparisons])
            for label in comparisons[0]
            if all(label in each for each in comparisons)
        }


def imputed_trials(imputations: Sequence[Analysis], notes: Notes) -> Trials:
    """Join several-trial analyses of imputed frames, by Rubin's rules within each block."""
    axes = {imputation.trial_axis for imputation in imputations}
    if len(axes) > 1 or (axis := axes.pop()) is None:
        raise TransportError("pool needs the same trials in each imputed frame.")
    blocks = zip(*(imputation.parts("trial") for imputation in imputations), strict=True)
    joined = (imputed((part.analysis for part in block), Notes()) for block in blocks)
    return Trials.of(list(map(Part, axis.levels, joined)), notes)


def _check_outcome(label: Any, trial: Analysis, pooled: Analysis) -> None:
    """Refuse a trial whose outcome has other levels than the pooled one's."""
    if (values := trial.kind.other_coding(pooled.kind.outcome)) is not None:
        raise TransportError(
            f"The outcome {trial.kind.outcome.name!r} has the values {listing(values)} in trial "
            f"{label!r}, which are not those of the other trials. Code it alike in all, merging "
            "rare levels."
        )


def _check_allocation(whole: Trials) -> None:
    """Say which estimators of the pooled block do not allow for the trials' unequal allocation."""
    studies = [part.study for part in whole.analyses[:-1]]
    people = np.array(
        [np.bincount(s.treatment.codes, s.people_per_row(s.rows.trial)) for s in studies]
    )
    if np.ptp(people / people.sum(axis=1, keepdims=True), axis=0).max() <= _UNEQUAL_ALLOCATION:
        return
    regressed = isinstance(whole.kind, Regressed)
    say = whole.notes.add if regressed or whole.request.uses_weights else whole.notes.warn
    say(
        "unequal_allocation",
        "The trials have their arms in different ratios. In the pooled block, {estimators} the "
        "effect with differences between the trials; report dr or iow.",
        estimators="the unadjusted estimate mixes" if regressed else "om and the unadjusted mix",
    )


def _check_agreement(whole: Trials) -> None:
    """Warn if a pooled effect lies beyond those of all the trials, by more than chance explains.

    Whatever the models, that is the sign of their not suiting the mixture of trials.
    """
    estimates = whole.estimates
    contrasts = estimates.contrasts
    rows = np.reshape(contrasts.effects, (len(whole.members), -1))
    of_trials = rows[:-1]
    pooled = rows[-1]
    gaps = estimates.values[pooled] - estimates.values[of_trials]  # (trials, effects)
    variances = np.diag(estimates.covariance)
    of_gaps = variances[pooled] + variances[of_trials] - 2 * estimates.covariance[of_trials, pooled]
    limits = np.sqrt(np.maximum(_BEYOND_CHANCE**2 * of_gaps, _MATERIAL**2 * variances[pooled]))
    limits += _ROUNDING * np.abs(estimates.values[pooled])
    beyond = (gaps > limits).all(axis=0) | (gaps < -limits).all(axis=0)
    if beyond.any():
        reported = estimates.columns["estimate"][rows[:, beyond.argmax()]]
        whole.notes.warn(
            "pooled_beyond_trials",
            "A pooled estimate of {pooled:.3g} lies outside the trials' own, which run from "
            "{low:.3g} to {high:.3g}. The trials differ in a way that the pooled models do not "
            "allow for, such as in baseline risk. Report each trial's own result.",
            About(trial=POOLED),
            pooled=float(reported[-1]),
            low=float(reported[:-1].min()),
            high=float(reported[:-1].max()),
        )
