"""A rate: an arm's mean number of events over its mean person-time, both in the target."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.mean import Measured, Regressed
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.working import Models


class Counted(Measured):
    """Events, predicted as the rate times the predicted person-time."""

    has_intercept = False  # the product of two fits leaves a weighted residual

    def __init__(self, rate: OutcomeModel, time: Measured) -> None:
        super().__init__(rate, time.arm)
        self.time = time

    def g(self, rows: slice) -> Quantity:
        return super().g(rows) * self.time.g(rows)

    def g_weighted(self, rows: slice) -> Quantity:
        return super().g_weighted(rows) * self.time.g_weighted(rows)


class Rate(Regressed):
    bounds, noun = "rate", "rate"
    regression = "Poisson regression with an offset"

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        time = self.outcome.exposure
        assert time is not None
        return {
            "": OutcomeModel(models, self.outcome.values, Poisson(), offset=np.log(time)),
            "_time": OutcomeModel(models, time, Poisson(), "time"),
        }

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        rate, time = self.regressions(models).values()
        times = [Measured(time, arm) for arm in range(len(self.study.arms))]
        return [estimate(Counted(rate, own)) / estimate(own) for own in times]

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        found = super().predictions(models, arm)
        return {**found, "": found[""] * found["_time"]}

    def events(self, rows: slice | Array) -> Array:
        return self.outcome.values[None, rows] @ self.study.people_per_row(rows)

    def sentences(self) -> Iterator[str]:
        yield "A rate was the arm's mean number of events over its mean person-time."
        if self.request.uses_outcome_model:
            yield "Person-time had a log-linear model with the outcome model's terms."
