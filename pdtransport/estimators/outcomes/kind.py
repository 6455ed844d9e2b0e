"""What every kind of outcome provides."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.responses import Response
from pdtransport.estimators.shifts import Shift
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.reading.outcome import OutcomeReader
from pdtransport.study.record import Outcome, Study

# Applies the requested estimator to a response, within one subgroup.
Estimate: TypeAlias = Callable[[Response], Quantity]


class Kind(OutcomeReader):
    """A kind of outcome: when a call has it, what it refuses, its means, its shift and its words.

    A subclass is listed in ``KINDS``. Its class methods serve before the study is built; an
    instance belongs to one study and request.
    """

    # What only some kinds take. For every other kind, these are refused.
    options: ClassVar[tuple[str, ...]] = ()
    scales: ClassVar[Mapping[str, str]] = {}  # each with the refusal for other kinds
    written_as: ClassVar[str] = ""  # to follow "applies only to"

    axes: tuple[Axis, ...] = ()  # along which each arm has several means
    axis_word: ClassVar[str] = ""  # stands before a level of that axis in a report
    axis_has_levels: ClassVar[bool] = False  # that axis has the outcome's own levels, not numbers
    batches: ClassVar[bool] = True  # several bootstrap replicates can be run at once
    is_plain_mean: ClassVar[bool] = (
        False  # so that a paper's arm means or counts can stand beside it
    )
    is_risk = False  # its means lie within [0, 1]
    in_range = "With a binomial outcome model, dr with variant=3 and tmle stay inside."
    bounds: str | None = None  # how its means' intervals keep in range: a key of ``scales.BOUNDS``

    @classmethod
    @abstractmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        """Whether a call's outcome is of this kind. ``sides`` may have "status" and "exposure"."""

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        """The options that this kind cannot serve."""
        yield from ()

    @classmethod
    def unsuited(cls, estimator: Estimator, request: Request) -> str | None:
        """Why an estimator cannot serve this kind, if it cannot."""
        return None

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

    def check_scale(self, scale: str) -> None:
        """Refuse a scale that cannot be had from the means of this study's outcome."""
        return

    def shift(self) -> Shift:
        """How a sensitivity analysis moves the non-participants' outcomes."""
        raise TransportError(
            "sensitivity shifts one mean or risk for each person, and this outcome is a time to "
            "event, a rate or ordinal. Analyse a binary or continuous form of it."
        )

    def other_coding(self, other: Outcome) -> Sequence[Any] | None:
        """The outcome's values here, if another trial's outcome is coded in another way."""
        return None

    def outcome_name(self, labels: Mapping[str, str]) -> str:
        """The outcome in a report, given the user's readable names by column."""
        return labels.get(self.outcome.name, self.outcome.name)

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
