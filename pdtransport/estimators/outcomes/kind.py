"""What every kind of outcome provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Operand, Quantity
from pdtransport.engine.sums import Weights, mean
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.record import Study


class Response(ABC):
    """One arm's outcome, in the symbols of the estimators."""

    def __init__(self, models: Models, arm: int) -> None:
        self.models, self.arm, self.rows = models, arm, models.rows.arms[arm]

    @property
    @abstractmethod
    def y(self) -> Operand:
        """On the arm's rows: what weighting averages."""

    @abstractmethod
    def g(self, rows: slice) -> Quantity:
        """The outcome model's predictions under this arm."""

    def mean_g(self, target: Weights) -> Quantity:
        return mean(target, self.g(target.rows))

    @property
    def residual(self) -> Quantity:
        return self.y - self.g(self.rows)

    def average(self, weights: Weights) -> Quantity:
        """The arm's normalized weighted mean."""
        return mean(weights, self.y)

    def crude(self, weights: Weights) -> Quantity:
        """The same, with no working model at all."""
        return self.average(weights)


# Applies the requested estimator to a response, within one subgroup.
Estimate: TypeAlias = Callable[[Response], Quantity]


class Kind(ABC):
    """A kind of outcome: how its means are made from responses, and its words."""

    axes: tuple[Axis, ...] = ()  # along which each arm has several means
    batches = True  # whether several bootstrap replicates can be run at once
    shifts = False  # whether a sensitivity analysis can shift it
    is_risk = False  # its means lie within [0, 1]
    in_range = "With a binomial outcome model, dr with variant=3 and tmle stay inside."
    bounds: str | None = None  # how their intervals keep in range: a key of ``scales.BOUNDS``

    def __init__(self, study: Study, request: Request) -> None:
        assert study.outcome is not None
        self.study, self.request, self.outcome = study, request, study.outcome

    @abstractmethod
    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        """Arm after arm, and within each, in the order of the axes."""

    @abstractmethod
    def fits(self, models: Models) -> Iterator[tuple[str, Callable[[], Any]]]:
        """Its working models by name, each fitted when called."""

    @abstractmethod
    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        """On the measured rows, by the ending of their column's name."""

    @abstractmethod
    def check(self, models: Models, notes: Notes) -> None:
        """Warn about whatever in the outcomes makes an interval doubtful."""

    @property
    def modelled_arms(self) -> list[int]:
        return self.study.modelled_arms

    def is_own_mean(self, arm: int, estimator: Estimator) -> bool:
        """In an ATT or ATC, the focal arm is the target, so its own mean usually is the answer."""
        modelled = estimator.outcome_model and arm in self.modelled_arms
        return arm == self.study.focal and estimator.adjusts and not modelled

    def doubt(self, estimator: Estimator) -> str | None:
        """Why an estimator lacks its usual guarantee for this outcome, if it does."""
        return None

    @property
    @abstractmethod
    def noun(self) -> str:
        """What an arm's mean is called, such as "risk"."""

    @property
    @abstractmethod
    def regression(self) -> str:
        """The outcome model's name."""

    def contrast(self, scale: str) -> str:
        """A scale's name for this outcome."""
        return "odds ratio" if scale == "odds_ratio" else f"{self.noun} {scale}"

    def measure(self, scale: str) -> str:
        """The same; but a single arm has only its mean."""
        return self.contrast(scale) if len(self.study.arms) > 1 else self.noun

    def subject(self, scale: str, name: str) -> str:
        """What is estimated of the outcome with this name, to follow "the"."""
        return f"{self.measure(scale)} of {name}"

    def events(self, rows: slice | Array) -> Array | None:
        """How many there were in some rows, for each level of the axes; None for an amount."""
        return None

    def sentences(self) -> Iterator[str]:
        """What the methods paragraph says of this kind of outcome."""
        yield from ()
