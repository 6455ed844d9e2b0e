"""Reading the outcome: what a kind of outcome must say for that, and the usual readers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from numbers import Real
from typing import ClassVar, TypeAlias

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import Terms
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.reading import text
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Outcome

# Each level and each cause has a model of its own. More than these suggest the wrong column.
MAX_LEVELS = 20
MAX_CAUSES = 10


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
    sides = (left[role] for role in ("outcome", "status", "exposure") if role in left)
    columns = [frames.response(side, positions) for side in sides]
    return replace(kind.read(request, frames.notes, *columns), kind=kind.name)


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
    y, time = _finite(column, notes), _duration(exposure, notes, "person-time")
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
    return Outcome(f"{column.name} per unit of {exposure.name}", y, False, exposure=time)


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
    times = _duration(time, notes, "time")
    values = _status(status, notes)
    cause = request.cause
    distinct = [text.tidy(value) for value in np.unique(values)]
    causes = [value for value in distinct if value != 0]
    if cause is None and causes not in ([], [1]):
        raise TransportError(
            f"The status {status.name!r} has the values {listing(distinct)}, and only 0 means "
            f"censored. If {distinct[0]} is censored and {distinct[-1]} is the event, write "
            f"Surv({time.name}, {status.name} == {distinct[-1]}). If they are competing events, "
            "name the one of interest with cause=."
        )
    cause = 1 if cause is None else text.tidy(cause)
    if not isinstance(cause, Real) or cause not in causes:
        raise TransportError(
            f"The status {status.name!r} has no event of the cause {cause!r}; its values are "
            f"{listing(distinct)}, where 0 is censored. Check the column and cause=."
        )
    if len(causes) > MAX_CAUSES:
        raise TransportError(
            f"The status {status.name!r} has {len(causes):,} causes, more than {MAX_CAUSES}. Are "
            "time and status in the wrong order? Otherwise merge the competing causes."
        )
    if distinct == [1, 2]:
        notes.warn(
            "status_never_zero",
            "The status {column!r} is 1 or 2 and never 0, so it was read as two competing "
            "events without censoring. If 1 means censored, write {column} == 2 in Surv().",
            column=status.name,
        )
    levels = (cause, *(value for value in causes if value != cause))
    codes = sum((values == level) * np.int8(i) for i, level in enumerate(levels, 1))
    name = f"Surv({time.name}, {status.name})"
    return Outcome(name, times, False, levels=levels, status=np.asarray(codes))


def _status(column: Column, notes: Notes) -> Array:
    """A status as numbers: 0 if censored, and otherwise the caller's positive code of a cause."""
    labels = [level for level in column.labels()[1] if isinstance(level, str)]
    if any(text.flag(label) is None and not label.isdigit() for label in labels):
        raise TransportError(
            f"The status {column.name!r} is text ({listing(labels)}), which does not say what is "
            f"an event. Name it, as in Surv(time, {column.name} == 'label'); or, for competing "
            "events, code it as 0 (censored), 1, 2 and pass cause=."
        )
    values = _finite(column, notes)
    if values.min() < 0:
        raise TransportError(
            f"The status {column.name!r} has the value {values.min():g}. It must be 0 (censored) "
            "or an event's positive code; if that value means unknown, make it missing."
        )
    return values
