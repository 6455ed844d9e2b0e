"""An outcome that is one number for each person: an amount, a count, or yes or no."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.estimators.outcomes.kind import Estimate, Kind, Response
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.outcome_family import outcome_family
from pdtransport.models.parametric import Parametric
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.record import Study


class Measured(Response):
    """A response that was seen whole in every row of the arm."""

    def __init__(self, model: OutcomeModel, arm: int) -> None:
        super().__init__(model.models, arm)
        self.model = model

    @property
    def y(self) -> Array:
        return self.model.y[self.rows]

    def g(self, rows: slice) -> Quantity:
        return self.model.plain(self.arm).predict(rows, self.arm)

    def g_weighted(self, rows: slice) -> Quantity:
        """g, refitted with the weights w."""
        return self.model.weighted(self.arm).predict(rows, self.arm)

    @property
    def has_intercept(self) -> bool:
        """Whether the model can move this arm's predictions alone, by a constant."""
        return self.model.has_intercept(self.arm)


class Regressed(Kind):
    """A kind whose responses are seen whole, each with a regression on the outcome terms."""

    @abstractmethod
    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        """By the ending of the name of their predictions."""

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        regressions, arms = self.regressions(models).values(), range(len(self.study.arms))
        return [estimate(Measured(model, arm)) for arm in arms for model in regressions]

    def fits(self, models: Models) -> Iterator[tuple[str, Callable[[], Any]]]:
        if models.predicts:
            for model in self.regressions(models).values():
                arms = self.modelled_arms
                yield from ((model.key(arm), partial(model.plain, arm)) for arm in arms)

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        found, rows = {}, models.rows.measured
        for ending, regression in self.regressions(models).items():
            model = regression.plain(arm)
            found[ending] = model.predict(rows, arm).value[0]
            if isinstance(model, Parametric):  # outside the target, a level may be new to this arm
                found[ending] = np.where(model.unknown(rows, arm), np.nan, found[ending])
        return found

    def check(self, models: Models, notes: Notes) -> None:
        for model in self.regressions(models).values():
            for place, rows in self.study.cells() if model.name != "time" else ():
                y = model.y[rows]
                if y.min() == y.max():
                    notes.warn(
                        f"The {model.name} is {y[0]:g} throughout {place}, so the interval "
                        f"understates the uncertainty of that {self.noun}."
                    )


class Mean(Regressed):
    shifts = True

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        outcome = self.outcome
        self.family = outcome_family(request.family, outcome.name, outcome.values, outcome.binary)
        self.is_risk, self.bounds = outcome.binary, "logit" if outcome.binary else None

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        return {"": OutcomeModel(models, self.outcome.values, self.family)}

    def events(self, rows: slice | Array) -> Array | None:
        return (
            self.outcome.values[None, rows] @ self.study.people_per_row(rows)
            if self.is_risk
            else None
        )

    def doubt(self, estimator: Estimator) -> str | None:
        if estimator.canonical_only and not self.family.canonical:
            return (
                f"{estimator.name} is doubly robust only with a canonical link, and this outcome "
                f"model is {self.family.name}. Use variant=2."
            )
        return None

    @property
    def noun(self) -> str:
        return "risk" if self.is_risk else "mean"

    @property
    def regression(self) -> str:
        return f"{self.family.name} regression"

    def contrast(self, scale: str) -> str:
        if self.is_risk:
            return super().contrast(scale)
        return "difference in means" if scale == "difference" else "ratio of means"
