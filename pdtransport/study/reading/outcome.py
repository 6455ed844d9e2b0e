"""Reading the outcome: what a kind of outcome must say for that, and the usual readers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import ClassVar, TypeAlias

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import Terms
from pdtransport.notes import Notes
from pdtransport.request.declarations import horizons
from pdtransport.request.request import Request
from pdtransport.study.reading import text
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.status import check_status_name, read_status
from pdtransport.study.reading.times import tied
from pdtransport.study.record import Outcome

MAX_LEVELS = 20  # each has a model of its own; more suggest the wrong column
PER_UNIT = " per unit of "  # in a rate's name, between its events' and its person-time's


class OutcomeReader(ABC):
    """What the input step needs of a kind of outcome. ``Kind`` adds the rest."""

    name: ClassVar[str]  # saved results hold it

    @classmethod
    def complete_models(cls, right: dict[str, Terms]) -> None:
        """Add to the models' terms, by role, what this kind implies. Most imply nothing."""
        return

    @classmethod
    @abstractmethod
    def read(cls, request: Request, notes: Notes, *columns: Column) -> Outcome:
        """The outcome, from its column and then any status or exposure. No value is missing."""

    @classmethod
    def predictors(cls, outcome: Outcome) -> list[Array]:
        """The outcome as columns that help to impute a covariate, on the rows with outcomes."""
        return [outcome.values]


# From a call and its left sides' roles ("outcome", "status", "exposure") to its outcome's kind.
KindChooser: TypeAlias = Callable[[Request, Collection[str]], type[OutcomeReader]]


def outcome_sides(left: Mapping[str, Expression]) -> list[Expression]:
    """Of a call's left sides by role, the outcome and then any status or exposure."""
    return [left[role] for role in ("outcome", "status", "exposure") if role in left]


def read_outcome(
    request: Request,
    kind: type[OutcomeReader],
    left: Mapping[str, Expression],
    frames: Frames,
    positions: Array,
) -> Outcome | None:
    """The outcome on some rows, from the formulas' left sides; None in a call without one."""
    if "outcome" not in left:
        return None
    columns = [frames.response(side, positions) for side in outcome_sides(left)]
    outcome = kind.read(request, frames.notes, *columns)
    if "status" in left and not isinstance(request.cause, str):
        check_status_name(left["status"], frames.notes)
    return replace(outcome, kind=kind.name)


def _finite(column: Column, notes: Notes) -> Array:
    y = column.read("numbers", notes)
    if not np.isfinite(y).all():
        raise TransportError(
            f"The outcome {column.name!r} has infinite values. Correct those rows."
        )
    return y


def read_amounts(notes: Notes, column: Column) -> Outcome:
    """An outcome whose mean is wanted: an amount, or a risk if its values are 0 and 1."""
    name = column.name
    y = _finite(column, notes)
    low, high = y.min(), y.max()
    if low == high:
        raise TransportError(
            f"The outcome {name!r} is {low:g} in every row, so there is no effect to estimate. "
            "Check the column."
        )
    two_values = bool(((y == low) | (y == high)).all())
    binary = two_values and (low, high) == (0, 1)
    if two_values and not binary:
        notes.add(
            "two_valued_amount",
            "The outcome {column!r} takes only the values {low:g} and {high:g} and is treated as "
            "an amount. For a risk, recode it to 0/1.",
            column=name,
            low=float(low),
            high=float(high),
        )
    return Outcome(name, y, binary)


def _duration(column: Column, notes: Notes, what: str) -> Array:
    """A time or a person-time, which is finite and at least 0. ``what`` names it in an error."""
    if column.levels and any(map(text.is_time, column.levels)):
        raise TransportError(
            f"The {what} {column.name!r} holds dates or durations, which have no unit of their "
            "own. Give a number, such as (end - start).dt.days."
        )
    time = _finite(column, notes)
    if (time < 0).any():
        raise TransportError(
            f"The {what} {column.name!r} is negative in {counted(int((time < 0).sum()), 'row')}. "
            "Correct them; if a code such as -9 means unknown, make it missing."
        )
    return time


def read_rates(notes: Notes, column: Column, exposure: Column) -> Outcome:
    """Counts of events, with the person-time in which each row's were counted."""
    y = _finite(column, notes)
    time = _duration(exposure, notes, "person-time")
    if y.min() < 0 or not y.any():
        raise TransportError(
            f"The events {column.name!r} run from {y.min():g} to {y.max():g}, but a rate needs "
            "counts of 0 or more, and some events. Check the column."
        )
    if not time.all():
        raise TransportError(
            f"The person-time {exposure.name!r} is 0 in {counted(int((time == 0).sum()), 'row')}, "
            "which has no logarithm. Give those rows a small time, such as half a day."
        )
    return Outcome(column.name + PER_UNIT + exposure.name, y, False, exposure=time)


def read_levels(notes: Notes, column: Column) -> Outcome:
    """An ordinal outcome, from an ordered categorical or whole numbers, as codes from 0."""
    name = column.name
    if column.ordered:
        codes, levels = column.labels()
    elif column.levels and not all(isinstance(level, int) for level in column.labels()[1]):
        raise TransportError(
            f"The ordinal outcome {name!r} has labels without an order: "
            f"{listing(column.labels()[1])}. Give it one, with pandas.Categorical(values, "
            "categories=[lowest, ..., highest], ordered=True)."
        )
    else:
        values, codes = np.unique(_finite(column, notes), return_inverse=True)
        if (values % 1).any():
            raise TransportError(
                f"The ordinal outcome {name!r} has fractions ({values[values % 1 > 0][0]:g}). "
                "Give whole numbers, or an ordered categorical such as pandas.cut makes."
            )
        levels = [int(value) for value in values]
    if not 2 <= len(levels) <= MAX_LEVELS:
        raise TransportError(
            f"The ordinal outcome {name!r} has {counted(len(levels), 'level')}; it needs from 2 to "
            f"{MAX_LEVELS}. Group its values, or remove family to analyse its mean."
        )
    return Outcome(name, codes.astype(float), False, levels=tuple(levels))


def read_times(request: Request, notes: Notes, time: Column, status: Column) -> Outcome:
    """A time to event. Its status is 0 if censored, 1 for the chosen cause, and so on."""
    times = tied(_duration(time, notes, "time"), horizons(request.times or ()))
    codes, causes = read_status(status, request.cause, notes)
    return Outcome(f"Surv({time.name}, {status.name})", times, False, levels=causes, status=codes)
