"""An eligibility rule that cannot be decided for some rows until their gaps have been imputed."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted
from pdtransport.formulas.expressions import Expression
from pdtransport.notes import Notes
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.rules import verdicts


@dataclass(frozen=True)
class PendingRule:
    """A rule, with the rows that wait for imputed ``columns``. Masks are over the caller's rows.

    Those whom the columns' known values rule out are the ``ineligible_donors``. They must be in the
    imputation model: from the eligible alone, everyone would be imputed as eligible.
    """

    rule: Expression
    columns: tuple[str, ...]
    rows: Array  # on which the rule is evaluated
    undecided: Array
    ineligible_donors: Array

    def within(self, rows: Array) -> PendingRule:
        """The rule as it concerns only this mask of rows."""
        return replace(
            self, undecided=self.undecided & rows, ineligible_donors=self.ineligible_donors & rows
        )

    def ineligible(self, frames: Frames, completed: Mapping[str, Column]) -> Array:
        """The undecided rows that fail the rule, given one imputation's ``completed`` columns."""
        imputed = {name: completed[name] for name in self.columns if name in completed}
        meets, unknown = verdicts(self.rule, frames.variant(Notes(), imputed), self.rows)
        if (unknown := unknown & self.undecided).any():
            raise TransportError(
                f"eligible={self.rule.label!r} is unknown for "
                f"{counted(frames.people(unknown), 'row')} even after imputing. Write any "
                "cut-off as a number, and check that the rule is defined for every value."
            )
        return self.undecided & ~meets


def pending_rule(roles: Roles, frames: Frames, rows: Array) -> PendingRule | None:
    """The part of the rule that waits for imputation on a mask of rows; None if nothing does.

    A column is not imputed for a rule that itself says what a gap in it means, as is.na(x) and
    x %in% c(1, 2) do. Such a rule reaches other verdicts when the column's values are hidden,
    where any other only becomes unknown.
    """
    rule = roles.rule
    if rule is None:
        return None
    meets, unknown = verdicts(rule, frames, rows)
    columns = []
    for name in rule.columns:
        gaps = frames.column(name).missing() & rows
        if not gaps.any() or name in (*roles.treatment_columns, *roles.outcome_columns):
            continue
        try:
            meets_without, unknown_without = verdicts(rule, _hiding([name], frames), rows)
        except TransportError:  # it takes a statistic of the column, such as its median
            continue
        if not ((meets_without != meets) & ~unknown_without).any():
            if (gaps & unknown).any():
                columns.append(name)
        elif not any(node.calls("is.na") for node in rule.tree.walk()):
            frames.notes.warn(
                "rule_decides_gaps",
                "eligible decides the rows in which {column!r} is missing without imputing it: as "
                "in R, a missing value is in no list. To impute first, compare with == or !=.",
                column=name,
            )
    undecided = unknown & frames.missing(columns)
    if not undecided.any():
        return None
    _, depends_on_columns = verdicts(rule, _hiding(columns, frames), rows)
    return PendingRule(
        rule, tuple(columns), rows, undecided, depends_on_columns & ~meets & ~unknown
    )


def _hiding(names: Collection[str], frames: Frames) -> Frames:
    """The frames with these columns missing in every row."""
    blank = np.full(frames.length, np.nan)
    return frames.variant(Notes(), {name: Column(name, blank) for name in names})
