"""Labels that a rule or a formula compares a column with, and that no row or one source has."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, suggestion
from pdtransport.formulas.binding import FACTOR_MAKERS
from pdtransport.formulas.context import Context
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.library.factors import as_character
from pdtransport.formulas.library.strings import STRINGS
from pdtransport.formulas.syntax import EQUALITIES, Node
from pdtransport.formulas.values import coded, is_labelled
from pdtransport.study.reading.frames import Frames

_MOST_HINTS = 6  # absent labels for which a near match is sought: as many as the warning shows
# What these make of a label does not depend on the other rows.
_LABEL_BY_LABEL = (*FACTOR_MAKERS, *STRINGS, "as.character", "I", "c", "[]")


def warn_of_absent_labels(expressions: Iterable[Expression], frames: Frames) -> None:
    """Warn once for each column that is compared with labels which no row has."""
    for subject, (absent, present) in absent_labels(expressions, frames).items():
        hints = [hint for label in absent[:_MOST_HINTS] if (hint := suggestion(label, present))]
        if not hints and frames.distinct is not None and frames.distinct.ruling is not None:
            continue  # the rows that an engine left out may have it
        frames.notes.warn(
            "label_in_no_row",
            "{column!r} is compared with {absent:list}, which no row has; its labels are "
            "{present:list}.{hint}",
            column=subject.label,
            absent=tuple(absent),
            present=tuple(present),
            hint=hints[0] if hints else "",
        )


def warn_of_unshared_labels(
    expressions: Iterable[Expression], frames: Frames, trial: Array, target: Array
) -> None:
    """Warn where a comparison seems to name a label in the spelling of only one source.

    ``trial`` and ``target`` are masks of rows. Each must have labels that the other lacks, as with
    "M" beside "Male", and the comparisons must name such labels of one source but not the other.
    """
    for subject, wanted in _compared_labels(expressions).items():
        in_trial, in_target = (set(_labels_of(subject, frames, rows)) for rows in (trial, target))
        trial_only, target_only = in_trial - in_target, in_target - in_trial
        if not (trial_only and target_only):
            continue
        if trial_only.isdisjoint(wanted) != target_only.isdisjoint(wanted):
            frames.notes.warn(
                "label_in_one_source",
                "{column!r} is compared with {labels:list}, but only the trial has "
                "{trial_only:list} and only the target has {target_only:list}. If those are "
                "spellings of the same labels, the comparison misses one source; recode it.",
                column=subject.label,
                labels=tuple(wanted),
                trial_only=tuple(sorted(trial_only)),
                target_only=tuple(sorted(target_only)),
            )


def absent_labels(
    expressions: Iterable[Expression], frames: Frames
) -> dict[Expression, tuple[list[str], list[str]]]:
    """The columns, or functions of a column, that are compared with labels which no row has.

    Each maps to those labels and the ones that it does have. Every row of both frames counts,
    analysed or not, since a label that only one source or one trial has is no slip.
    """
    slips = {}
    for subject, wanted in _compared_labels(expressions).items():
        present = _labels_of(subject, frames)
        known = set(present)
        if present and (absent := [label for label in wanted if label not in known]):
            slips[subject] = absent, present
    return slips


def _compared_labels(expressions: Iterable[Expression]) -> dict[Expression, dict[str, None]]:
    """By each column, or function of a column, the labels that it is compared with, in order."""
    compared: dict[Expression, dict[str, None]] = {}
    for node in (node for expression in expressions for node in expression.tree.walk()):
        for side, constant in _compared_sides(node):
            if (labels := _texts(constant)) and (subject := _subject(side)):
                compared.setdefault(subject, {}).update(dict.fromkeys(labels))
    return compared


def _compared_sides(node: Node) -> Iterator[tuple[Node, ...]]:
    """The two sides of each test of equality or membership at this node, in both orders."""
    if node.kind == "chain":
        for sign, sides in zip(node.names, itertools.pairwise(node.args), strict=True):
            if sign in EQUALITIES:
                yield from itertools.permutations(sides)
    elif node.tests_equality:
        yield from itertools.permutations(node.args, 2)


def _texts(node: Node) -> list[str]:
    """The text in quotes, or the texts in a list."""
    if node.calls("c", "[]"):
        return [label for item in node.args for label in _texts(item)]
    return [node.value] if node.kind == "literal" and isinstance(node.value, str) else []


def _subject(node: Node) -> Expression | None:
    """One column, or a function of its labels such as tolower(g); None for anything else."""
    if node.kind == "column":
        return Expression.of_column(node.value[0])
    subject = Expression.of_tree(node, node.text)
    by_label = all(
        n.kind in ("column", "literal") or n.calls(*_LABEL_BY_LABEL) for n in node.walk()
    )
    return subject if by_label and len(subject.columns) == 1 else None


def _labels_of(subject: Expression, frames: Frames, rows: Array | None = None) -> list[str]:
    """The texts that a subject takes in a mask of rows, or in any row."""
    column = frames.column(subject.columns[0])
    known = ~column.missing() if rows is None else rows & ~column.missing()
    if not known.any():
        return []
    levels = column.take(known).labels()[1]
    each_once = coded(np.arange(len(levels)), levels, column.ordered)
    try:
        values = subject.compute(lambda *_: each_once, Context(None, {}))
    except TransportError:  # for a label that only rows outside the analysis have
        return []
    return as_character(values).unique().dropna().tolist() if is_labelled(values) else []
