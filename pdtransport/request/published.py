"""Another trial's result, as its paper gives it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

import pandas as pd

from pdtransport.errors import TransportError
from pdtransport.notes import Note, Notes
from pdtransport.request.checks import (
    check_choice,
    check_fraction,
    check_number,
    check_type,
    is_number,
)
from pdtransport.request.curves.rebuilding import rebuilt
from pdtransport.request.vocabulary import FormulaLike, ScaleName


@dataclass(frozen=True)
class Published:
    """Another trial's printed contrast, for ``Result.indirect``.

    For example, ``Published("C", "A", 0.71, conf_int=(0.55, 0.92), scale="odds_ratio")``. If you
    have its arms' own results, use ``Published.counts``, ``means``, ``rows`` or ``curves``.

    Parameters
    ----------
    treatment, reference
        Its two arms. Spell the one that your trial also has as your data spell it.
    estimate
        A difference (of risks as fractions), or a ratio, not its log.
    conf_int
        The interval's two ends.
    std_error
        In place of the interval. For a ratio, that of its log.
    level
        The interval's confidence level.
    scale
        The scale of the printed contrast, such as ``"hazard_ratio"``. Your result is restated on
        it. Without it the fit's scale is assumed, with a warning if the numbers fit another too.
    """

    treatment: Hashable
    reference: Hashable
    estimate: float
    conf_int: Sequence[float] | None = None
    std_error: float | None = None
    level: float = 0.95
    scale: ScaleName | None = None

    def __post_init__(self) -> None:
        for name in ("treatment", "reference"):
            check_type(name, getattr(self, name), Hashable, "an arm's label")
        if self.treatment == self.reference:
            raise TransportError(f"treatment and reference are both {self.treatment!r}.")
        check_number("estimate", self.estimate)
        check_fraction("level", self.level)
        if self.scale is not None:
            check_choice("scale", self.scale, get_args(ScaleName))
        if (self.conf_int is None) == (self.std_error is None):
            raise TransportError("Published needs one of conf_int=(low, high) and std_error.")
        if self.conf_int is not None:
            low, high = ends = _numbers("conf_int", self.conf_int, "low", "high")
            object.__setattr__(self, "conf_int", ends)
            if not (low <= self.estimate <= high and low < high):
                raise TransportError(
                    f"The published interval, {low:g} to {high:g}, does not contain its estimate, "
                    f"{self.estimate:g}. Check their signs, order and scale against the paper."
                )
        elif not is_number(self.std_error) or not float(self.std_error or 0) > 0:
            raise TransportError(f"std_error must be a positive number, not {self.std_error!r}.")

    @staticmethod
    def counts(arms: Mapping[Any, Sequence[float]]) -> PublishedArms:
        """Another trial's events and size in each arm, as in ``{"A": (125, 150)}``.

        Returns
        -------
        PublishedArms
            To give to ``Result.indirect``.
        """
        figures = _by_arm(arms, "events", "n")
        for arm, (events, n) in figures.items():
            if events > n:
                raise TransportError(
                    f"Arm {arm!r} has more events ({events:g}) than people ({n:g}). Give (events, "
                    "n), in that order."
                )
            if events < 0 or n < 2 or events % 1 or n % 1:
                raise TransportError(
                    f"Arm {arm!r} needs whole numbers of events and of people, not {events:g} and "
                    f"{n:g}. For a percentage, multiply it by n and divide by 100."
                )
        return PublishedArms(figures, counted=True)

    @staticmethod
    def means(arms: Mapping[Any, Sequence[float]]) -> PublishedArms:
        """Another trial's mean, SD and size in each arm, as in ``{"A": (4.1, 2.3, 150)}``.

        Returns
        -------
        PublishedArms
            To give to ``Result.indirect``.
        """
        figures = _by_arm(arms, "mean", "sd", "n")
        for arm, (_, sd, n) in figures.items():
            if sd <= 0 or n < 2 or n % 1:
                raise TransportError(
                    f"Arm {arm!r} needs a positive SD and a whole n of at least 2, not {sd:g} and "
                    f"{n:g}. Give (mean, sd, n), in that order."
                )
        return PublishedArms(figures, counted=False)

    @staticmethod
    def rows(
        frame: pd.DataFrame, *, treatment: str | None = None, outcome: FormulaLike
    ) -> PublishedRows:
        """Another trial's rows, such as times rebuilt from a printed curve.

        Parameters
        ----------
        frame
            A row for each person. It is copied.
        treatment
            The column of arms. Without it there is one arm, called ``"published"``.
        outcome
            A column, or ``"Surv(time, status)"`` with your trial's unit of time and codes.

        Returns
        -------
        PublishedRows
            To give to ``Result.indirect``.
        """
        check_type("frame", frame, pd.DataFrame, "a pandas DataFrame")
        check_type("treatment", treatment, str | None, "a column's name")
        check_type("outcome", outcome, FormulaLike, "a column's name, or 'Surv(time, status)'")
        return PublishedRows(frame.copy(), treatment, outcome)

    @staticmethod
    def curves(
        points: pd.DataFrame,
        at_risk: pd.DataFrame,
        events: Mapping[Any, float] | pd.Series | None = None,
    ) -> PublishedRows:
        """Another trial's rows, rebuilt from its digitized Kaplan-Meier curves.

        The rows have exactly the printed numbers at risk and events, or the call is refused.

        Parameters
        ----------
        points
            The columns ``arm``, ``time`` and ``survival``, in your trial's unit of time. Give the
            lower corner of each step, or both corners, and the curve's end. Survival may be in
            fractions or in percentages.
        at_risk
            The columns ``arm``, ``time`` and ``at_risk``, from time 0 on. A number at risk
            includes those whose event or censoring is at that very time.
        events
            The total of events in each arm for which it is printed, as in ``{"A": 125}``.

        Returns
        -------
        PublishedRows
            To give to ``Result.indirect``. Its ``frame`` has ``arm``, ``time`` and ``status``,
            and its ``notes`` say what was tidied.
        """
        notes = Notes()
        frame = rebuilt(points, at_risk, events, notes)
        notes.emit()
        return PublishedRows(frame, "arm", "Surv(time, status)", tuple(notes))


@dataclass(frozen=True)
class PublishedArms:
    """Another trial's figures by arm, made by ``Published.counts`` or ``Published.means``."""

    arms: Mapping[Any, tuple[float, ...]]
    counted: bool  # each is (events, n); or else (mean, sd, n)


@dataclass(frozen=True, eq=False)
class PublishedRows:
    """Another trial's rows, and how to read them, made by ``Published.rows`` or ``curves``."""

    frame: pd.DataFrame = field(repr=False)
    treatment: str | None
    outcome: FormulaLike
    notes: tuple[Note, ...] = ()  # on how the rows were rebuilt


def _numbers(name: str, entry: object, *meanings: str) -> tuple[float, ...]:
    """An entry as one float for each of ``meanings``, such as "low" and "high"."""
    values = tuple(entry) if hasattr(entry, "__iter__") else ()
    if len(values) != len(meanings) or not all(map(is_number, values)):
        raise TransportError(f"{name} must be the numbers ({', '.join(meanings)}), not {entry!r}.")
    return tuple(map(float, values))


def _by_arm(arms: object, *meanings: str) -> dict[Hashable, tuple[float, ...]]:
    """Each arm's entry as one float for each of ``meanings``, such as "events" and "n"."""
    if not isinstance(arms, Mapping) or not arms:
        raise TransportError(f"Give a mapping from each arm to ({', '.join(meanings)}).")
    return {arm: _numbers(f"Arm {arm!r}", entry, *meanings) for arm, entry in arms.items()}
