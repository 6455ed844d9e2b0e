"""What every kind of outcome provides."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.responses import Response
from pdtransport.estimators.shifts import Shift
from pdtransport.formulas.wording import Wording
from pdtransport.models.task import Model
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis
from pdtransport.study.reading.outcome import OutcomeReader
from pdtransport.study.record import Outcome, Study


@dataclass(frozen=True)
class Estimate:
    """An estimator within one subgroup. Call it with an arm's response to get that arm's mean."""

    estimator: Estimator
    group: int | None  # the code of the subgroup, or None for the whole target
    apply: Callable[[int | None, Response], Quantity]  # from the subgroup and the response

    def __call__(self, response: Response) -> Quantity:
        return self.apply(self.group, response)


def outcome_of(study: Study) -> Outcome:
    """The outcome of a study that was made to estimate something, and not for its weights alone."""
    if study.outcome is None:
        raise TypeError("This study has no outcome.")
    return study.outcome


@dataclass(frozen=True)
class Alternative:
    """Another reasonable definition of a result, which the call has by ``option=value``.

    A warning names it if its estimates differ from those reported by a good part of a standard
    error. A kind offers one only if the data give a reason for the two to differ, beyond chance.
    """

    option: str
    value: str
    kind: Kind  # gives the means under that definition, in the same layout
    reason: str  # whole sentences: why the two differ, and which to prefer


class Kind(OutcomeReader):
    """A kind of outcome: when a call has it, what it refuses, its means, shift and words.

    To add one, subclass this and put it in ``KINDS`` under its ``name``. It must give ``name``,
    ``claims``, ``read``, ``means``, ``fits``, ``predictions``, ``check``, ``noun`` and
    ``regression``; all else has a default. If every row's outcome is seen whole, subclass
    ``Regressed``, which makes the four that take ``models`` from one method, ``regressions``.

    Class methods serve before the study is built. An instance belongs to one study and request, and
    is given the ``Models`` of the data or of resamples.
    """

    # The call's options that only some kinds take. They are refused for every other kind.
    options: ClassVar[tuple[str, ...]] = ()
    # How a call asks for this kind, to end that refusal: "times applies only to ...".
    written_as: ClassVar[str] = ""
    # The scales that only this kind has, each with the error for a call of another kind.
    scales: ClassVar[Mapping[str, str]] = {}

    # Empty if an arm has one mean; or else the axis, such as horizons, along which it has several.
    axes: tuple[Axis, ...] = ()

    # Whether ``means`` can take several bootstrap replicates at once.
    batches: ClassVar[bool] = True
    # Whether an arm's estimate is a mean of Y, to set beside a paper's arm means or counts.
    is_plain_mean: ClassVar[bool] = False
    # Whether its means are probabilities, so that one outside [0, 1] earns a warning.
    is_risk = False
    # The remedy that ends that warning.
    range_remedy = "With a binomial outcome model, dr with variant=3 and tmle stay inside."
    # How its means' intervals are kept in range: a key of ``scales.BOUNDS``, or None if not at all.
    bounds: str | None = None

    @property
    def extent(self) -> Literal["unit", "horizon"] | None:
        """Whether its means lie between 0 and 1, or between 0 and each one's horizon."""
        return "unit" if self.is_risk else None

    @classmethod
    @abstractmethod
    def claims(cls, request: Request, sides: Collection[str]) -> bool:
        """Whether a call's outcome is of this kind. The last kind in ``KINDS`` to say so has it.

        ``sides`` names what the outcome's formula supplies: "outcome", and maybe "status" or
        "exposure".
        """

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        """Yield (whether it applies, the error's message) for each option that it cannot serve."""
        yield from ()

    @classmethod
    def unsuited(cls, estimator: Estimator, request: Request) -> str | None:
        """The message that says why an estimator cannot serve this kind, or None if it can.

        It is an error for the call's own estimator; any other is left out of the comparison.
        """
        return None

    def __init__(self, study: Study, request: Request) -> None:
        self.study = study
        self.request = request
        self.outcome = outcome_of(study)

    @abstractmethod
    def means(self, models: Models, estimate: Estimate) -> list[Quantity]:
        """Each arm's means in the target: arm after arm, and within each, along the axis.

        Make a ``Response`` for an arm and pass it to ``estimate``, which applies the estimator and
        returns a quantity of the shape (replicates, 1). Arithmetic on those keeps their
        derivatives, so the variance needs nothing more.
        """

    @abstractmethod
    def fits(self, models: Models) -> Iterator[tuple[str, Callable[[], Model]]]:
        """Yield (its key in ``Result.models``, a function that fits it) for each outcome model."""

    @abstractmethod
    def predictions(self, models: Models, arm: int) -> dict[str, Array]:
        """An arm's g on the measured rows, each as (rows,), with NaN where it is unknown.

        The keys end the names of the columns that the caller gets: "" if there is one, or such as
        "_5" for a horizon.
        """

    @abstractmethod
    def check(self, models: Models, notes: Notes) -> None:
        """Add to ``notes`` whatever in the outcomes makes an interval doubtful."""

    def alternatives(self) -> Iterator[Alternative]:
        """Yield the other reasonable definitions of this result; none if the call chose its own."""
        yield from ()

    @property
    def modelled_arms(self) -> list[int]:
        """The numbers of the arms that need an outcome model."""
        return self.study.modelled_arms

    def uses_weighted_mean(self, arm: int, estimator: Estimator) -> bool:
        """Whether an arm's weighted mean takes the place of the estimator.

        In an ATT or ATC the focal arm is the target, so it does unless that arm is modelled too.
        """
        modelled = estimator.outcome_model and arm in self.modelled_arms
        return arm == self.study.focal and estimator.adjusts and not modelled

    def check_scale(self, scale: str) -> None:
        """Raise ``TransportError`` if a contrast on this scale cannot be had from the means."""
        return

    def shift(self) -> Shift:
        """The ``Shift`` by which a sensitivity analysis moves the non-participants' outcomes.

        By default there is none, and this raises ``TransportError``.
        """
        raise TransportError(
            f"sensitivity has no way to shift the {self.noun} of {self.outcome.name!r}. Use "
            "robustness(), which needs none."
        )

    def other_coding(self, other: Outcome) -> Sequence[Any] | None:
        """This outcome's values, to quote in an error, if ``other`` is coded in another way.

        ``other`` is the outcome of several trials together. None means that they agree.
        """
        return None

    def outcome_name(self, words: Wording) -> str:
        """The outcome in a report, with the user's labels and without code."""
        return words.variable(self.outcome.name)

    def level_name(self, level: Any, words: Wording) -> str:
        """A level of its axis, such as a horizon, at the head of a table's row."""
        return f"{words.labels.column(self.axes[0].name)} {level}"

    def doubt(self, estimator: Estimator) -> str | None:
        """The warning, if an estimator lacks its usual guarantee for this outcome; or else None."""
        return None

    @property
    @abstractmethod
    def noun(self) -> str:
        """What an arm's mean is called, such as "risk"."""

    @property
    @abstractmethod
    def regression(self) -> str:
        """The outcome model's name in the methods paragraph, such as "Cox regression"."""

    def contrast(self, scale: str) -> str:
        """What a contrast of two arms on this scale is called, such as "risk difference"."""
        return "odds ratio" if scale == "odds_ratio" else f"{self.noun} {scale}"

    def measure(self, scale: str) -> str:
        """What the result is called: the contrast's name or, with a single arm, the mean's."""
        return self.contrast(scale) if len(self.study.arms) > 1 else self.noun

    def subject(self, scale: str, name: str, words: Wording) -> str:
        """What was estimated, to follow "the": "risk ratio of death", for the ``name`` "death"."""
        return f"{self.measure(scale)} of {name}"

    def events(self, rows: slice | Array) -> Array | None:
        """The number of events in some rows, as (levels of the axis,), or (1,) without an axis.

        None means that the outcome is an amount, with no events to count.
        """
        return None

    def person_time(self, rows: slice | Array) -> float | None:
        """The person-time in which some rows' events were counted; None unless it is a rate."""
        return None

    def sentences(self, words: Wording) -> Iterator[str]:
        """Yield the whole sentences that the methods paragraph adds for this kind of outcome."""
        yield from ()
