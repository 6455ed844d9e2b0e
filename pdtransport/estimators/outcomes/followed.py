"""What the kinds of a time to event share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.survival.follow_up import FollowUp
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.kind import Kind
from pdtransport.estimators.outcomes.time_words import TimeWords
from pdtransport.estimators.outcomes.timed import Memo
from pdtransport.formulas.formula import Terms
from pdtransport.formulas.wording import Wording, in_series
from pdtransport.models.censoring import CensoringModel
from pdtransport.models.hazards import CAUSE, CENSORED, HazardModel, TimesToEvent
from pdtransport.models.task import Model
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.declarations import horizons
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.outcome import read_times
from pdtransport.study.record import Outcome, Study

WRITTEN_AS = "a time to event, written as outcome='Surv(time, status) ~ age'"


class Followed(Kind):
    """A time to event: the reading, refusals and Cox models that all of its kinds share.

    ``time`` and ``status`` are on the rows with outcomes. ``competes`` says whether there are
    competing causes, and ``horizons`` has the call's ``times``.
    """

    options: ClassVar[tuple[str, ...]] = ("times", "measure", "cause", "censoring")
    written_as = WRITTEN_AS
    batches = False
    range_remedy = "Weighting with variant=2 and om stay inside."
    regression = "Cox regression"

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield (
            request.measure == "standardized_rate",
            "measure='standardized_rate' needs events in person-time, written as "
            "outcome='events ~ age + offset(log(years))'.",
        )
        yield (
            "outcome" in (request.learners or ()),
            "A learner cannot be the outcome model of a time to event, which needs a hazard. "
            "Learners may serve the weights' models.",
        )
        yield request.family is not None, "A time to event has Cox models. Remove family."

    @classmethod
    def unsuited(cls, estimator: Estimator, request: Request) -> str | None:
        if estimator.refits or estimator.score:
            return (
                f"{request.design.label(estimator.name)} needs each person's outcome, which "
                "censoring hides. For a time to event, use dr with variant 1 or 2, om, or "
                "weighting."
            )
        return None

    @classmethod
    def complete_models(cls, right: dict[str, Terms]) -> None:
        """Add the censoring model "~ 1" if there is none, and give each Cox model its constant."""
        right.setdefault("censoring", Terms())
        for role in right.keys() & {"outcome", "censoring"}:
            if () not in right[role].terms:
                right[role] = replace(right[role], terms=((), *right[role].terms))

    @classmethod
    def read(cls, request: Request, notes: Notes, *columns: Column) -> Outcome:
        return read_times(request, notes, *columns)

    @classmethod
    def predictors(cls, outcome: Outcome) -> list[Array]:
        """Each cause's event indicator and cumulative hazard, after White and Royston (2009)."""
        grid = np.unique(outcome.values)
        ones = np.ones(len(outcome.values))
        columns = []
        for cause in range(CAUSE, len(outcome.levels) + 1):
            follow = FollowUp.on(grid, outcome.values, np.asarray(outcome.status == cause))
            hazard = follow.events(ones) / follow.at_risk(ones)
            columns += [follow.event * ones, follow.while_at_risk(hazard)]
        return columns

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        self.time, self.status, causes = TimesToEvent.of(study)
        self.competes = len(causes) > 1
        self.horizons = () if request.times is None else horizons(request.times)
        self._memo: Memo = {}  # for one set of models; ``kind_of`` gives each resample its own

    def known_until(self, rows: slice | Array) -> float:
        """The time up to which the curve of some rows is known.

        That is their last time, or infinity if all who were left then had an event.
        """
        time, status = self.time[rows], self.status[rows]
        last = time.max()
        return float(last) if (status[time == last] == CENSORED).any() else np.inf

    @property
    def curve(self) -> str:
        """What its curves show: "risk" or "survival"."""
        measure = self.request.measure or ("survival" if self.request.cause is None else "risk")
        return "risk" if measure in ("risk", "time_lost") or self.competes else "survival"

    @property
    def modelled_arms(self) -> list[int]:
        """Every arm: even a focal one has outcomes that censoring hides."""
        return list(range(len(self.study.arms)))

    def check_scale(self, scale: str) -> None:
        if (scale == "hazard_ratio") != (self.request.scale == "hazard_ratio"):
            raise TransportError(
                "A hazard ratio is no contrast of the arms' means, so neither can be had from the "
                f"other. Make a call with scale={scale!r}."
            )

    def _words(self, words: Wording) -> TimeWords:
        return TimeWords(self.outcome, words)

    def time_axis(self, words: Wording) -> str:
        """The title of an axis of time: the caller's label, or "Time" with any known unit."""
        return self._words(words).axis

    def level_name(self, level: Any, words: Wording) -> str:
        return self._words(words).horizon(level)

    def outcome_name(self, words: Wording) -> str:
        return self._words(words).event

    def uses_weighted_mean(self, arm: int, estimator: Estimator) -> bool:
        """Never: a focal arm is estimated like the others, since censoring hides outcomes."""
        return False

    def events(self, rows: slice | Array) -> Array:
        ended = self.study.people_per_row(rows) * (self.status[rows] == CAUSE)
        ends = self.axes[0].levels if self.axes else (np.inf,)
        return np.array([ended @ (self.time[rows] <= end) for end in ends])

    def fits(self, models: Models) -> Iterator[tuple[str, Callable[[], Model]]]:
        causes = TimesToEvent.of(self.study).cause_numbers if models.predicts else ()
        with_events = [
            arm
            for arm in self.modelled_arms
            if (self.status[self.study.rows.arms[arm]] == CAUSE).any()
        ]
        for model in (HazardModel.of(models, cause) for cause in causes):
            if len(self.study.matrices[model.role].names) > 1:
                arms = filter(model.occurs, with_events)
                yield from ((model.key(arm), partial(model.cox, arm)) for arm in arms)
        censoring = CensoringModel.of(models)
        for arm in filter(censoring.has_coefficients, self.modelled_arms):
            yield censoring.key(arm), partial(censoring.cox, arm)

    def sentences(self, words: Wording) -> Iterator[str]:
        if self.competes:
            others = in_series(self._words(words).causes[1:])
            modelled = ", each with its own Cox model" if self.request.uses_outcome_model else ""
            yield f"Events from {others} were competing events{modelled}."
        if not self.request.uses_weights:
            return
        if "censoring" not in self.study.formulas:
            cells = "each arm"
            if self.study.subgroups is not None and not self.request.former_methods:
                cells += " of each subgroup"
            if self.study.trials is not None:
                cells += " of each trial"
            yield f"Censoring was taken to be independent of the covariates within {cells}."
        elif self.study.trials is not None:
            yield "Each trial had its own baseline hazard of censoring."
