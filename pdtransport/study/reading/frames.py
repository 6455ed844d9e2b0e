"""The caller's one or two frames, seen as one table with rows numbered end to end."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.names import unknown_column
from pdtransport.formulas.values import Factor
from pdtransport.notes import Notes
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.dtypes import restored
from pdtransport.study.reading.headers import matched, position


class Distinct(NamedTuple):
    """What each row of a population stands for, if its engine has grouped the rows that are alike.

    The arrays have an entry for each such group.
    """

    people: Array  # the number of the caller's rows in the group
    copies: Array  # the number of independent people of equal weight that they are worth
    ruling: Array | None  # by the engine's part of the rule: 1 if eligible, 0 if unknown, or -1
    local_rule: Expression | None  # the part of the rule that the engine left to us


class Frames:
    """The calling frame and any population frame, read as one table and never changed.

    Rows are numbered end to end, the calling frame's first: ``positions`` are such numbers, and a
    mask has ``length`` entries. ``tables`` are the frames, ``spans`` their rows, and ``names``
    their headers as the call spells them. A column is converted when it is first asked for, and
    whatever reading it assumed goes to ``notes``.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        population: pd.DataFrame | None,
        notes: Notes,
        wanted: Collection[str] = (),
        distinct: Distinct | None = None,
    ) -> None:
        """``wanted`` are the names in the call, which a header may spell in another way."""
        self.tables = [frame] if population is None else [frame, population]
        self.notes = notes
        self.distinct = distinct
        for part, title in zip(self.tables, ("frame", "population frame"), strict=False):
            if part.empty:
                raise TransportError(f"The {title} is empty. Check the filter that made it.")
            if isinstance(part.columns, pd.MultiIndex):
                raise TransportError(
                    f"The {title} has several header rows. Flatten its columns to one name each."
                )
        self._labels = [part.columns.tolist() for part in self.tables]
        self.names = [matched(list(map(str, labels)), wanted) for labels in self._labels]
        if population is not None:  # for a dot, which stands for the trial's own names
            self.names[1] = matched(self.names[1], {*wanted, *self.names[0]}, strict=False)
        self.columns = tuple(dict.fromkeys(name for names in self.names for name in names))
        self.length = sum(map(len, self.tables))
        self.spans = (slice(0, len(frame)), slice(len(frame), self.length))
        # ``select_rows`` sets these two, once it knows the columns' roles.
        self.counts: Array | None = None  # the people in each row, for statistics such as a median
        self.trial_only: Collection[str] = ()  # columns that are not read in the population frame
        self._wanted = wanted
        self._columns: dict[str, Column] = {}

    def variant(self, notes: Notes, columns: Mapping[str, Column] | None = None) -> Frames:
        """The same frames with other notes, and with some columns replaced."""
        variant = copy.copy(self)
        variant.notes = notes
        variant._columns = {**self._columns, **(columns or {})}
        return variant

    def made_of(self, columns: Mapping[str, Column], length: int) -> Frames:
        """Frames of ``length`` made-up rows with these columns. Their notes are thrown away."""
        made = self.variant(Notes(), columns)
        made.length = length
        return made

    def require(self, name: str, part: int) -> None:
        """Refuse a name that is no column of the calling frame (part 0) or the population (1)."""
        if name not in self.names[part]:
            raise unknown_column(name, self.names[part], "population frame" if part else "frame")

    def lacking(self, name: str, rows: Array) -> list[int]:
        """Which frames (0 or 1) have some of this mask's rows, but no column of this name."""
        return [
            part
            for part, names in enumerate(self.names)
            if name not in names and rows[self.spans[part]].any()
        ]

    def require_on(self, name: str, rows: Array) -> None:
        """Refuse a column that is absent from a frame with any of this mask's rows."""
        for part in self.lacking(name, rows):
            self.require(name, part)

    def column(self, name: str) -> Column:
        """The column over both frames; missing in a frame that lacks it."""
        if name not in self._columns:
            if name not in self.columns:
                self.require(name, 0)
            first, *population = (self._part(name, i) for i in range(len(self.tables)))
            self._columns[name] = first.followed_by(population[0]) if population else first
        return self._columns[name]

    def _part(self, name: str, part: int) -> Column:
        """The column in one of the frames; all missing if that frame lacks it."""
        names = self.names[part]
        frame = self.tables[part]
        if name not in names or (part > 0 and name in self.trial_only):
            return Column(name, np.broadcast_to(np.nan, len(frame)))
        label = self._labels[part][position(name, names)]
        if str(label) != name:
            where = "population frame" if part else "frame"
            self.notes.change(
                "header_matched",
                "The {frame}'s column {header!r} was read as {column!r}.",
                frame=where,
                header=label,
                column=name,
            )
        return Column.of(name, restored(name, frame[label], self.notes))

    def read(self, name: str, positions: Array, reading: Reading) -> Any:
        """A column's values on rows where none is missing, as ``Column.read`` gives them."""
        return self.column(name).take(positions).read(reading, self.notes)

    def labels(self, name: str, positions: Array) -> Categories:
        """A column of labels on some rows, with the code -1 where it has none."""
        labelled = ~self.column(name).missing()[positions]
        codes = np.full(len(positions), -1, dtype=np.int32)
        if not labelled.any():
            return Categories(name, codes, ())
        labels = self.read(name, positions[labelled], "labels")
        codes[labelled] = labels.codes
        return Categories(name, codes, tuple(labels.categories.tolist()))

    def evaluate(self, expression: Expression, positions: Array) -> Array | Factor:
        """A calculation on some rows. Its statistics, such as a median, are of their people."""
        counts = None if self.counts is None else self.counts[positions]
        return expression.evaluate(
            lambda name, reading: self.read(name, positions, reading), counts
        )

    def response(self, expression: Expression, positions: Array, what: str = "left side") -> Column:
        """A calculation on some rows, as a column of its own. ``what`` names it in an error."""
        if expression.is_column:
            return self.column(expression.label).take(positions)
        result = self.evaluate(expression, positions)
        if not isinstance(result, Factor) and result.ndim > 1:
            raise TransportError(f"The {what} {expression.label!r} must give one column.")
        values = result.values if isinstance(result, Factor) else result
        column = Column.of(expression.label, pd.Series(values))
        if isinstance(result, Factor) and column.missing().any():
            raise TransportError(
                f"The {what} {expression.label!r} gives a blank label in some rows, which would "
                "count as missing. Give every row a label."
            )
        return column

    def people(self, rows: Array) -> int:
        """The people in a mask of rows, for a message. A row without a count is taken as one."""
        if self.counts is None:
            return int(np.count_nonzero(rows))
        return round(np.fmax(self.counts[rows], 1).sum())

    def missing(self, names: Iterable[str]) -> Array:
        """A mask of the rows that lack any of these columns."""
        lacking = np.zeros(self.length, dtype=bool)
        for name in names:
            lacking |= self.column(name).missing()
        return lacking

    def filled(self) -> Array:
        """A mask of the rows that are not wholly empty, as a spreadsheet's last rows often are."""
        named = next((name for name in self._wanted if name in self.columns), None)
        if named is not None and not self.column(named).missing().any():  # the quick, usual case
            return np.ones(self.length, dtype=bool)
        filled = ~np.concatenate([_empty_rows(part) for part in self.tables])
        if empty := self.length - int(np.count_nonzero(filled)):
            self.notes.add("empty_rows", "Left out {n:count wholly empty row}.", n=empty)
        return filled


def _empty_rows(frame: pd.DataFrame) -> Array:
    """A mask of the rows in which every value is missing or blank."""
    empty = np.ones(len(frame), dtype=bool)
    dtypes = frame.dtypes.tolist()
    if any(isinstance(dtype, np.dtype) and dtype.kind in "biu" for dtype in dtypes):
        return ~empty  # such a column cannot hold a missing value
    for j in sorted(range(len(dtypes)), key=lambda j: dtypes[j].kind != "f"):  # the quickest first
        series = frame.iloc[:, j]
        blank = series.isna().to_numpy()
        if dtypes[j].kind in "OU":
            unsure = np.flatnonzero(empty & ~blank)
            blank = blank.copy()
            blank[unsure] = [isinstance(v, str) and not v.strip() for v in series.iloc[unsure]]
        empty &= blank
        if not empty.any():
            break
    return empty
