"""The status of a time to event: who was censored, and of which cause the others' events were."""

from __future__ import annotations

import re
from numbers import Real
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing, suggestion
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import quoted
from pdtransport.notes import Notes
from pdtransport.study.reading import text
from pdtransport.study.reading.columns import Column

MAX_CAUSES = 10  # each has a model of its own; more suggest the wrong column

_CENSORING_NAME = re.compile(r"cnsr|censor|cens(?![a-z])")
_NEGATED_NAME = re.compile(r"(un|non|not|no)[ _.-]?(cnsr|cens)")
_CENSORING_LABEL = re.compile(
    r".*((?<!un)cens|zens|cnsr|event free|lost to f|end of (study|follow)).*"
    r"|(still )?alive( (at|and|without|in|no|event) .*)?|living|none|no events?|lost|ltfu|ongoing"
)
# Functions that give back a 0/1 column as it is.
_KEEP_A_FLAG = ("I", "as.numeric", "as.integer", "as.logical", "int", "bool", ".astype")


def read_status(column: Column, cause: Any, notes: Notes) -> tuple[Array, tuple[Any, ...]]:
    """Each row's status, and the causes in the caller's labels with the chosen one first.

    The status is 0 if censored, and otherwise the position of its cause, from 1.
    """
    cause = None if cause is None else text.tidy(cause)
    labels = [level for level in column.labels()[1] if isinstance(level, str)]
    worded = any(text.flag(label) is None and not label.isdigit() for label in labels)
    if column.categorical and (worded or (labels and isinstance(cause, str))):
        values, causes = _named(column, cause, notes)
    elif worded:
        raise TransportError(
            f"The status {column.name!r} is text ({listing(labels)}), which does not say what is "
            f"an event. Name it, as in Surv(time, {column.name} == 'label'); or, for competing "
            "events, pass cause= and make it a pandas.Categorical whose first category is "
            "censoring."
        )
    else:
        values, causes = _numbered(column, cause, notes)
    if len(causes) > MAX_CAUSES:
        raise TransportError(
            f"The status {column.name!r} has {len(causes):,} causes, more than {MAX_CAUSES}. Are "
            "time and status in the wrong order? Otherwise merge the competing causes."
        )
    chosen = 1 if cause is None else cause
    levels = (chosen, *(label for label in causes if label != chosen))
    codes = sum((values == causes[label]) * np.int8(i) for i, label in enumerate(levels, 1))
    return np.asarray(codes), levels


def _named(column: Column, cause: Any, notes: Notes) -> tuple[Array, dict[Any, Any]]:
    """A categorical status's codes, and the code of each cause that occurs, by its label.

    As in R, the first category is censoring, whether or not any row has it.
    """
    name = column.name
    censoring, *events = column.levels or ()
    counts = np.bincount(column.values, minlength=len(events) + 1)
    causes = {label: code for code, label in enumerate(events, 1) if counts[code]}
    rivals = [label for label in events if _means_censored(label) and label != cause]
    if rivals and not _means_censored(censoring):
        raise TransportError(
            f"The first category of the status {name!r} stands for censoring, but it is "
            f"{censoring!r}, and {rivals[0]!r} comes later. Put that first, with "
            ".cat.reorder_categories()."
        )
    if cause is None:
        raise TransportError(
            f"The status {name!r} is categorical: {censoring!r} is censoring, and the events are "
            f"{listing(causes)}. Name the one of interest with cause=, or write "
            f"Surv(time, {name} == 'label')."
        )
    if cause == censoring:
        raise TransportError(
            f"cause={cause!r} is the first category of the status {name!r}, which stands for "
            "censoring. Put the category of the censored first, even if no row has it."
        )
    if cause not in causes:
        raise TransportError(
            f"The status {name!r} has no event of the cause {cause!r}; {censoring!r} is censoring, "
            f"and its events are {listing(causes)}. Give cause= one of those."
            + suggestion(str(cause), map(str, causes))
        )
    if not _means_censored(censoring):
        notes.warn(
            "first_category_censored",
            "In the status {column!r}, {label!r} was read as censoring, because it is the first "
            "category. If it is an event, put a category 'censored' before it.",
            column=name,
            label=str(censoring),
        )
    elif competing := tuple(label for label in rivals if label in causes):
        notes.warn(
            "censoring_as_a_cause",
            "In the status {column!r}, only {label!r} is censoring, and {competing:list} was read "
            "as a competing event. If it is censoring too, merge the categories.",
            column=name,
            label=str(censoring),
            competing=competing,
        )
    return column.values, causes


def _means_censored(label: Any) -> bool:
    """Whether a category, such as "Censored", "alive" or 0, says that there was no event."""
    words = " ".join(re.findall(r"[^\W\d_]+", str(label).casefold()))
    return text.flag(label) == 0 or bool(_CENSORING_LABEL.fullmatch(words))


def _numbered(column: Column, cause: Any, notes: Notes) -> tuple[Array, dict[Any, Any]]:
    """A status's numbers, where 0 is censoring, and a mapping of each cause's number to itself."""
    name = column.name
    values = column.read("numbers", notes)
    distinct = [text.tidy(value) for value in np.unique(values)]
    if odd := [value for value in distinct if not 0 <= value < np.inf]:
        raise TransportError(
            f"The status {name!r} has the value {odd[0]:g}. It must be 0 (censored) "
            "or an event's positive code; if that value means unknown, make it missing."
        )
    causes = [value for value in distinct if value != 0]
    if cause is None and causes not in ([], [1]):
        if _says_censored(name) and distinct[0] == 0:
            reading = "If 0 is the event and the others are reasons for censoring"
            event = 0
        else:
            reading = f"If {distinct[0]} is censored and {distinct[-1]} is the event"
            event = distinct[-1]
        raise TransportError(
            f"The status {name!r} has the values {listing(distinct)}, and only 0 means censored. "
            f"{reading}, write Surv(time, {name} == {event}). If they are competing events, name "
            "the one of interest with cause=."
        )
    chosen = 1 if cause is None else cause
    if not isinstance(chosen, Real) or chosen not in causes:
        remedy = "Check the column and cause=."
        if isinstance(chosen, str):
            remedy = "A cause's label needs a categorical status whose first category is censoring."
        elif _says_censored(name) and not causes:
            remedy = f"If 0 is the event, write Surv(time, {name} == 0)."
        raise TransportError(
            f"The status {name!r} has no event of the cause {chosen!r}; its values are "
            f"{listing(distinct)}, where 0 is censored. {remedy}"
        )
    if distinct[0] != 0 and len(distinct) > 1:
        notes.warn(
            "status_never_zero",
            "The status {column!r} is never 0, so its values {values:list} were read as competing "
            "events without censoring. If one of them means censored, recode it to 0.",
            values=tuple(distinct),
            column=name,
        )
    return values, {value: value for value in causes}


def _says_censored(name: str) -> bool:
    """Whether a column's name, such as CNSR or is_censored, says that 1 means censored."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return bool(_CENSORING_NAME.search(words)) and not _NEGATED_NAME.search(words)


def check_status_name(status: Expression, notes: Notes) -> None:
    """Warn if a column that is named for censoring stands for the event, with no comparison."""
    node = status.tree
    while node.calls(*_KEEP_A_FLAG):
        node = node.args[0]
    if node.kind == "column" and _says_censored(node.value[0]):
        notes.warn(
            "status_named_censored",
            "The status {column!r} was read as 0 for censored, but its name suggests that 0 is "
            "the event. If so, write Surv(time, {term} == 0); if not, {term} == 1 confirms it.",
            column=node.value[0],
            term=quoted(node.value[0]),
        )
