"""The hazard ratio of a time to event, which is no contrast of means."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.risk_sets import efron_steps, log_hazard_ratios, untied
from pdtransport.errors import TransportError
from pdtransport.estimators.hazard_shifts import HazardRatioShift
from pdtransport.estimators.outcomes.arm_risk_sets import ArmSets, RiskSets, shared_grid
from pdtransport.estimators.outcomes.followed import WRITTEN_AS, Followed
from pdtransport.estimators.outcomes.kind import Alternative, Estimate
from pdtransport.estimators.outcomes.standardized_sets import StandardizedSets
from pdtransport.formulas.wording import Wording
from pdtransport.models.hazards import CAUSE, TimesToEvent
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.record import Study


class HazardRatio(Followed):
    """The marginal hazard ratio, from Cox's score equation for the arms alone.

    The risk sets are weighted or, with an outcome model, follow from standardized curves.
    Its "means" are the arms' log hazards relative to the reference arm's, whose own is 0. That of
    an arm without events, in a subgroup or a trial, is NaN. The pooled block of several trials is
    stratified by trial.
    """

    name = "hazard_ratio"
    options = (*Followed.options, "ties")
    written_as = f"{WRITTEN_AS}, with scale='hazard_ratio'"
    scales: ClassVar = {"hazard_ratio": f"A hazard ratio needs {WRITTEN_AS}."}
    noun = "log hazard"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return "status" in sides and request.scale == "hazard_ratio"

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield from super().refusals(request)
        yield request.measure, "measure does not apply to a hazard ratio. Remove one of the two."
        yield (
            request.uses_outcome_model and request.trials is not None,
            "The hazard ratio of several trials is taken within each, and an outcome model's "
            "curves would mix them. Use iow, or analyse each trial by itself.",
        )

    @classmethod
    def unsuited(cls, estimator: Estimator, request: Request) -> str | None:
        if estimator.normalized:
            return None
        if estimator.outcome_model and not estimator.refits:
            if request.uses_outcome_model:
                return None
            return "A weighted Cox model is compared only with the unadjusted one."
        return (
            f"{request.design.label(estimator.name)} gives no hazard ratio, which needs risk sets "
            "or whole curves. Use om, dr with variant 1 or 2, or iow or ipsw with variant 2 "
            "(estimator='ipw2' in one study)."
        )

    def __init__(self, study: Study, request: Request, trend: bool = False) -> None:
        """With ``trend``, the means are the slopes that test proportional hazards.

        Each is the linear change in a log hazard ratio with the share of all events that is past.
        """
        super().__init__(study, request)
        self._trend = trend
        self.grid = shared_grid(TimesToEvent.of(study))
        if not request.one_of_trials:
            self._require_events()

    def _require_events(self) -> None:
        """Refuse an arm without any events, and subgroups of which none has two arms with some."""
        study = self.study
        of_cause = f" from cause {self.outcome.levels[0]}" if self.competes else ""
        has_events = [(self.status[rows] == CAUSE).any() for _, rows in study.cells()]
        by_subgroup = np.reshape(has_events, (len(study.groups), len(study.arms)))
        for arm, rows in zip(study.arms, study.rows.arms, strict=True):
            if not (self.status[rows] == CAUSE).any():
                raise TransportError(
                    f"Arm {arm!r} has no events of {self.outcome.name}{of_cause}, so its "
                    "hazard ratio would be 0 or infinite. Check the status, or compare "
                    "measure='risk' or 'rmst' at some times."
                )
        if len(study.arms) > 1 and by_subgroup.sum(axis=1).max() < 2:
            raise _infinite()

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        if len(self.study.arms) == 1:
            return [Quantity(0.0)]
        sets = [self._sets(models, arm, estimate) for arm in self.modelled_arms]
        stands_alone = self.study.subgroups is None and not self.request.one_of_trials
        return self.log_hazards(models, sets, required=stands_alone)

    def _sets(self, models: Models, arm: int, estimate: Estimate) -> ArmSets:
        """An arm's risk sets: from standardized curves with an outcome model, or else weighted."""
        if estimate.estimator.outcome_model:
            group = estimate.group
            return StandardizedSets(models, arm, group, estimate, self._memo, self.grid).sets()
        response = RiskSets(models, arm, self._memo, self.grid, within_trials=True)
        return ArmSets.split(estimate(response))

    def log_hazards(
        self, models: Models, sets: Sequence[ArmSets], required: bool
    ) -> list[Quantity]:
        """Each arm's log hazard, or its trend, less that of the first arm with events.

        An arm without events has NaN, and is left out of the model, as its ratio of 0 would leave
        it. If another ratio is infinite, all are NaN. If ``required``, any NaN is refused.
        """
        log_hazards = [Quantity(np.nan) for _ in sets]
        arms = [arm for arm, of_arm in enumerate(sets) if of_arm.has_events]
        if len(arms) > 1:
            ratios = self._ratios([sets[arm] for arm in arms])
            for arm, log_hazard in zip(arms, [Quantity(0.0), *ratios], strict=True):
                log_hazards[arm] = log_hazard
        if required and any(np.isnan(each.value).any() for each in log_hazards):
            models.run.refuse(log_hazards[0].value, 0, _infinite)
        return log_hazards

    def _ratios(self, sets: Sequence[ArmSets]) -> list[Quantity]:
        """The log hazard ratio of each later arm against the first, or its trend."""
        shapes = np.ones(sets[0].events.value.shape)  # of the log ratio over time: a constant
        if self._trend:
            by_stratum = np.vstack([arm.events.value.reshape(-1, len(self.grid)) for arm in sets])
            total = by_stratum.sum(axis=0)
            share_past = (total.cumsum() - total / 2) / total.sum()
            shapes = np.vstack([shapes, np.resize(share_past - 0.5, shapes.shape)])
        pairs = [(arm.events, arm.at_risk) for arm in sets]
        if self.request.ties == "efron":
            places, fractions = efron_steps(np.sum([arm.tied.value[0] for arm in sets], axis=0))
            pairs = [untied(*pair, places, fractions) for pair in pairs]
            shapes = shapes[:, places]
        events, at_risk = zip(*pairs, strict=True)
        coef = log_hazard_ratios(events, at_risk, shapes)
        last_of_each_arm = range(len(shapes) - 1, coef.value.shape[1], len(shapes))
        return [coef.take(slice(place, place + 1)) for place in last_of_each_arm]

    def alternatives(self) -> Iterator[Alternative]:
        ended = self.status == CAUSE
        people = self.study.people_per_row(self.study.rows.observed)[ended]
        tied = np.bincount(np.unique(self.time[ended], return_inverse=True)[1], people)
        if self.request.ties is None and tied.max(initial=0) > 1:
            efron = HazardRatio(self.study, replace(self.request, ties="efron"))
            efron._memo = self._memo
            yield Alternative(
                "ties",
                "efron",
                efron,
                "Many events share a time, and Breslow's method, the default, then pulls a hazard "
                "ratio toward 1. Efron's, which is R's default, is nearer the truth.",
            )

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        return {}

    def check(self, models: Models, notes: Notes) -> None:
        if len(self.study.arms) == 1:
            notes.change(
                "single_arm_hazard_ratio",
                "A single arm has no hazard ratio of its own. Compare it with indirect().",
            )
        if self.horizons:
            notes.add(
                "times_unused",
                "The hazard ratio uses all follow-up; times serves only the numbers at risk.",
            )

    def shift(self) -> HazardRatioShift:
        return HazardRatioShift(self.study)

    def contrast(self, scale: str) -> str:
        return "cause-specific hazard ratio" if self.competes else "hazard ratio"

    measure = contrast

    def subject(self, scale: str, name: str, words: Wording) -> str:
        return super().subject(scale, name, words) + self._words(words).from_cause

    def sentences(self, words: Wording) -> Iterator[str]:
        source = "a weighted Cox model of the arms alone"
        if self.request.uses_outcome_model:
            source = (
                "Cox's score equation for the arms alone, in which an arm's events and numbers at "
                "risk followed from its standardized curve, its share of the trial and its "
                "censoring"
            )
        ties = (self.request.ties or "breslow").title()
        yield (
            f"The hazard ratio was the marginal one, from {source}, with {ties}'s method for ties."
        )
        if self.study.trials is not None:
            yield "For all trials together, that model was stratified by trial."
        yield from super().sentences(words)


def _infinite() -> TransportError:
    return TransportError(
        "The hazard ratio is 0 or infinite (separation): one arm has no events, in each subgroup "
        "or while another arm is at risk. Compare measure='risk' or 'rmst', or merge subgroups."
    )
