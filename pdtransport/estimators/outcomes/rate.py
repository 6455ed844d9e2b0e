"""Rates in the target: mean events over mean person-time, or the mean of each person's rate."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import Weights
from pdtransport.estimators.outcomes.kind import Alternative, Estimate
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.estimators.outcomes.responses import Measured
from pdtransport.estimators.outcomes.schedule import depends_on_covariates
from pdtransport.estimators.shifts import RateShift
from pdtransport.formulas.wording import Wording
from pdtransport.models.hazards import subgroup_codes
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.outcome_family import is_poisson
from pdtransport.models.person_time import expected_time
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.request import Request
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.outcome import PER_UNIT, read_rates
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


class PerUnitTime(Measured):
    """An arm's rate, with g the events predicted in one unit of time.

    For N events in the person-time T, whose expectation given the covariates is m, Y is N / m and R
    is (N - g T) / m. R has the mean 0 if g is right, whatever m is.
    """

    has_intercept = False  # the weighted fit makes sum(w (N - g T)) zero, and not sum(w R)

    def __init__(self, rate: OutcomeModel, arm: int, time: Array) -> None:
        super().__init__(rate, arm)
        self.time = time

    @property
    def _expected_time(self) -> Quantity:
        """m on the arm's rows."""
        return expected_time(self.models, self.time, self.arm)

    @property
    def y(self) -> Quantity:
        return self.model.y[self.rows] / self._expected_time

    @property
    def residual(self) -> Quantity:
        return self.residual_from(self.g(self.rows))

    def residual_from(self, g: Quantity) -> Quantity:
        return (self.model.y[self.rows] - g * self.time[self.rows]) / self._expected_time

    @property
    def observations(self) -> Array:
        return self.model.y / self.time

    def observation_weights(self, weights: Weights) -> Weights:
        return weights * self.time[self.rows] / self._expected_time


class Rate(Regressed):
    """Events in person-time. An arm's rate is its mean events over its mean person-time."""

    name = "rate"
    options = ("measure",)
    written_as = "a rate, written as outcome='events ~ age + offset(log(years))'"
    bounds = "rate"
    noun = "rate"
    regression = "Poisson regression with an offset"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return "exposure" in sides

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        yield (
            request.measure not in (None, StandardizedRate.name),
            f"measure={request.measure!r} needs a time to event. A rate takes only "
            "measure='standardized_rate'.",
        )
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

    @property
    def time(self) -> Array:
        """The person-time of the rows with outcomes."""
        if self.outcome.exposure is None:
            raise TypeError("A rate needs person-time.")
        return self.outcome.exposure

    def rate_model(self, models: Models) -> OutcomeModel:
        """The Poisson regression of the events, with log person-time as the offset."""
        return OutcomeModel(models, self.outcome.values, Poisson(), offset=np.log(self.time))

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        """The events, and then the person-time itself."""
        time_model = OutcomeModel(models, self.time, Poisson(), "time")
        return {"": self.rate_model(models), "_time": time_model}

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        rate, time_model = self.regressions(models).values()
        times = [Measured(time_model, arm) for arm in range(len(self.study.arms))]
        return [estimate(Counted(rate, time)) / estimate(time) for time in times]

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        """g is the predicted rate times any predicted person-time; without one, it is the rate."""
        predicted = super().predictions(models, arm)
        return {**predicted, "": predicted[""] * predicted.get("_time", 1.0)}

    def expected_to_vary(self, models: Models) -> list[OutcomeModel]:
        """The events alone: everyone may well have the same person-time."""
        return [self.rate_model(models)]

    def shift(self) -> RateShift:
        return RateShift()

    def events(self, rows: slice | Array) -> Array:
        return self.outcome.values[None, rows] @ self.study.people_per_row(rows)

    def person_time(self, rows: slice | Array) -> float:
        return float(self.time[rows] @ self.study.people_per_row(rows))

    def outcome_name(self, words: Wording) -> str:
        """Such as "Seizures per person-week", if the person-time's name states its unit."""
        events, _, time = self.outcome.name.rpartition(PER_UNIT)
        unit = words.unit(time)
        per = f"person-{unit}" if unit else f"unit of {words.variable(time)}"
        return words.labels.column(self.outcome.name, f"{words.variable(events)} per {per}")

    def alternatives(self) -> Iterator[Alternative]:
        roles = ("outcome", self.request.design.setting.balancing_model)
        if depends_on_covariates(self.study, self.time, roles):  # or only chance parts the two
            yield Alternative(
                "measure",
                StandardizedRate.name,
                StandardizedRate(self.study, self.request),
                "Follow-up varies with the covariates, and the default rate counts people by their "
                "person-time. The standardized rate does not depend on that schedule.",
            )

    def sentences(self, words: Wording) -> Iterator[str]:
        yield "A rate was the arm's mean number of events over its mean person-time."
        if self.request.uses_outcome_model:
            yield "Person-time had a log-linear model with the outcome model's terms."


class StandardizedRate(Rate):
    """The target's mean of each person's rate, whatever the schedule of follow-up."""

    name = "standardized_rate"
    noun = "standardized rate"

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return "exposure" in sides and request.measure == cls.name

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        return {"": self.rate_model(models)}

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        subgroup_codes(models)  # kept for overall(), whichever models this estimator fits
        rate = self.rate_model(models)
        return [estimate(PerUnitTime(rate, arm, self.time)) for arm in range(len(self.study.arms))]

    def alternatives(self) -> Iterator[Alternative]:
        yield from ()

    def sentences(self, words: Wording) -> Iterator[str]:
        yield (
            "A standardized rate was the target's mean of each person's expected events in one "
            "unit of time."
        )
        if self.request.uses_score:
            divided = "residual" if self.request.uses_outcome_model else "events"
            yield (
                f"We divided each person's {divided} by their expected person-time, from a "
                "log-linear model in each arm with the terms of the outcome's and the weights' "
                "models."
            )
