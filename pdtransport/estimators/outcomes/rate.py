"""A rate: an arm's mean number of events over its mean person-time, both in the target."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.estimators.outcomes.responses import Measured
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.outcome_family import is_poisson
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.request import Request
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.outcome import read_rates
from pdtransport.study.record import Outcome


class Counted(Measured):
    """An arm's numbers of events, with g the predicted rate times the predicted person-time."""

    has_intercept = False  # the product of two fits leaves a weighted residual

    def __init__(self, rate: OutcomeModel, time: Measured) -> None:
        super().__init__(rate, time.arm)
        self.time = time

    def g(self, rows: slice) -> Quantity:
        return super().g(rows) * self.time.g(rows)

    def g_weighted(self, rows: slice) -> Quantity:
        return super().g_weighted(rows) * self.time.g_weighted(rows)


class Rate(Regressed):
    """Events in person-time. An arm's rate is its mean events over its mean person-time."""

    name = "rate"
    bounds = "rate"
    noun = "rate"
    regression = "Poisson regression with an offset"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return "exposure" in sides

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield (
            "outcome" in (request.learners or ()),
            "A learner cannot be the outcome model of a rate, which needs an offset. Learners may "
            "serve the weights' models.",
        )
        yield (
            request.family is not None and not is_poisson(request.family),
            "A rate has a Poisson model. Remove family.",
        )
        yield (
            request.scale == "odds_ratio",
            "An odds ratio needs a probability, and this call estimates a rate. Use "
            "scale='difference' or scale='ratio'.",
        )

    @classmethod
    def read(cls, request: Request, notes: Notes, *columns: Column) -> Outcome:
        return read_rates(notes, *columns)

    @classmethod
    def predictors(cls, outcome: Outcome) -> list[Array]:
        return [x for x in (outcome.values, outcome.exposure) if x is not None]

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        """The events, with log person-time as the offset, and then the person-time itself."""
        time = self.outcome.exposure
        if time is None:
            raise TypeError("A rate needs person-time.")
        return {
            "": OutcomeModel(models, self.outcome.values, Poisson(), offset=np.log(time)),
            "_time": OutcomeModel(models, time, Poisson(), "time"),
        }

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        rate, time_model = self.regressions(models).values()
        times = [Measured(time_model, arm) for arm in range(len(self.study.arms))]
        return [estimate(Counted(rate, time)) / estimate(time) for time in times]

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        predicted = super().predictions(models, arm)
        return {**predicted, "": predicted[""] * predicted["_time"]}

    def expected_to_vary(self, models: Models) -> list[OutcomeModel]:
        """The events alone: everyone may well have the same person-time."""
        return [self.regressions(models)[""]]

    def events(self, rows: slice | Array) -> Array:
        return self.outcome.values[None, rows] @ self.study.people_per_row(rows)

    def sentences(self) -> Iterator[str]:
        yield "A rate was the arm's mean number of events over its mean person-time."
        if self.request.uses_outcome_model:
            yield "Person-time had a log-linear model with the outcome model's terms."
