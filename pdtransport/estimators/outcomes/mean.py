"""An outcome that is one number for each person: an amount, a count, or yes or no."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.kind import Estimate, Kind
from pdtransport.estimators.outcomes.responses import Measured
from pdtransport.estimators.shifts import LogOddsShift, MeanShift, Shift
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.outcome_family import outcome_family
from pdtransport.models.parametric import Parametric
from pdtransport.models.task import Model
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.outcome import read_amounts
from pdtransport.study.record import Outcome, Study


class Regressed(Kind):
    """A kind whose responses are seen whole, each with a regression on the outcome terms."""

    @abstractmethod
    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        """An ``OutcomeModel`` for each response, in the order of the kind's axis.

        The keys are those of ``predictions``: "" if there is one response. Names must differ.
        """

    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        regressions = self.regressions(models).values()
        arms = range(len(self.study.arms))
        return [estimate(Measured(model, arm)) for arm in arms for model in regressions]

    def fits(self, models: Models) -> Iterator[tuple[str, Callable[[], Model]]]:
        if models.predicts:
            for model in self.regressions(models).values():
                arms = self.modelled_arms
                yield from ((model.key(arm), partial(model.plain, arm)) for arm in arms)

    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        predicted = {}
        rows = models.rows.measured
        for ending, regression in self.regressions(models).items():
            model = regression.plain(arm)
            predicted[ending] = model.predict(rows, arm).value[0]
            if isinstance(model, Parametric):  # outside the target, a level may be new to this arm
                predicted[ending] = np.where(model.unknown(rows, arm), np.nan, predicted[ending])
        return predicted

    def expected_to_vary(self, models: Models) -> Iterable[OutcomeModel]:
        """The regressions whose response earns a warning if it is constant in an arm."""
        return self.regressions(models).values()

    def check(self, models: Models, notes: Notes) -> None:
        for model in self.expected_to_vary(models):
            for about, rows in self.study.cells():
                y = model.y[rows]
                if y.min() == y.max():
                    notes.warn(
                        "constant_outcome",
                        "The {response} is {value:g} throughout {about}, so the interval "
                        "understates the uncertainty of that {noun}.",
                        about,
                        response=model.name,
                        value=float(y[0]),
                        noun=self.noun,
                    )


class Mean(Regressed):
    """One number for each person, whose mean is wanted: an amount, a count, or yes or no."""

    name = "mean"
    is_plain_mean = True

    @classmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        return True

    @classmethod
    def read(cls, request: Request, notes: Notes, *columns: Column) -> Outcome:
        outcome = read_amounts(notes, *columns)
        _check_odds(request.scale, outcome)
        return outcome

    def __init__(self, study: Study, request: Request) -> None:
        super().__init__(study, request)
        outcome = self.outcome
        self.family = outcome_family(request.family, outcome.name, outcome.values, outcome.binary)
        self.is_risk = outcome.binary
        self.bounds = "logit" if outcome.binary else None

    def regressions(self, models: Models) -> dict[str, OutcomeModel]:
        return {"": OutcomeModel(models, self.outcome.values, self.family)}

    def events(self, rows: slice | Array) -> Array | None:
        if not self.is_risk:
            return None
        return self.outcome.values[None, rows] @ self.study.people_per_row(rows)

    def check_scale(self, scale: str) -> None:
        _check_odds(scale, self.outcome)

    def shift(self) -> Shift:
        return LogOddsShift(self.predictions) if self.is_risk else MeanShift(self.study)

    def other_coding(self, other: Outcome) -> list[float] | None:
        alike = self.outcome.binary == other.binary
        return None if alike else np.unique(self.outcome.values).tolist()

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


def _check_odds(scale: str, outcome: Outcome) -> None:
    if scale == "odds_ratio" and not outcome.binary:
        raise TransportError(
            f"An odds ratio needs a binary outcome, but {outcome.name!r} is not 0/1, boolean or "
            "yes/no. Use scale='difference' or scale='ratio'."
        )
