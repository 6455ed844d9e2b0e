"""One column of the caller's data, whatever its dtype, read by position."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Reading
from pdtransport.formulas.values import coded
from pdtransport.notes import Notes
from pdtransport.study.reading import text


@dataclass(frozen=True)
class Column:
    """A column's ``values``: numbers, NaN if missing; or codes into ``levels``, -1 if missing.

    Text is interpreted only on the rows that were taken, so what stands in other rows is
    never read.
    """

    name: str
    values: Array
    levels: tuple[Any, ...] | None = None
    categorical: bool = False  # by its dtype, so that the order of its levels is the caller's
    ordered: bool = False
    boolean: bool = False
    # Where a categorical comes from two frames:
    numeric_in_one: bool = False  # one of them holds plain numbers, with more than two values
    renumbered: bool = False  # some category's position is not the one that it has in its frame

    @classmethod
    def of(cls, name: str, series: pd.Series) -> Column:
        """From a series of any dtype: numbers and truth values as they are, the rest as codes."""
        dtype = series.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes = series.cat.codes.to_numpy()
            column = cls._coded(name, codes, dtype.categories.tolist(), sort=False)
            return replace(column, categorical=True, ordered=bool(dtype.ordered))
        if dtype.kind in "biuf":
            if isinstance(dtype, np.dtype) or (dtype.kind in "iu" and not series.hasnans):
                values = series.to_numpy()
            else:
                values = series.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
            return cls(name, values, boolean=dtype.kind == "b")
        try:
            codes, uniques = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise TransportError(
                f"Column {name!r} holds lists or other containers. Give one value for each row."
            ) from None
        return cls._coded(name, codes, uniques.tolist(), sort=True)

    @classmethod
    def _coded(cls, name: str, codes: Array, raw: Sequence[Any], sort: bool) -> Column:
        """From codes into ``raw`` labels. Those that tidy alike merge, and blanks are missing."""
        tidied = [text.tidy(value) for value in raw]
        levels = list(dict.fromkeys(value for value in tidied if value is not None))
        if sort:
            levels.sort(key=lambda v: (0, v, "") if isinstance(v, int | float) else (1, 0, str(v)))
        place = {level: i for i, level in enumerate(levels)}
        recode = np.array([place.get(value, -1) for value in [*tidied, None]], dtype=np.int32)
        return cls(name, recode[codes], tuple(levels))

    def followed_by(self, later: Column) -> Column:
        """This column's rows and then another's, with the levels of both."""
        if self.levels is None and later.levels is None:
            boolean = all(column.boolean or column.missing().all() for column in (self, later))
            values = np.concatenate([self.values, later.values])
            return replace(self, values=values, boolean=boolean and (self.boolean or later.boolean))
        first, second = self._as_codes(), later._as_codes()
        shifted = np.where(second.values < 0, -1, second.values + len(first.levels or ()))
        labels = [*(first.levels or ()), *(second.levels or ())]
        categorical = self.categorical or later.categorical
        if categorical:  # 1 in one frame and "1" in the other are one category
            texts = {label for label in labels if isinstance(label, str)}
            labels = [str(label) if str(label) in texts else label for label in labels]
        joined = self._coded(
            self.name, np.concatenate([first.values, shifted]), labels, sort=not self.categorical
        )
        numbers = [codes for raw, codes in ((self, first), (later, second)) if raw.levels is None]
        return replace(
            joined,
            categorical=categorical,
            numeric_in_one=categorical and any(len(c.levels or ()) > 2 for c in numbers),
            renumbered=categorical and self._renumbers(later, joined.levels or ()),
            ordered=self.ordered and len(joined.levels or ()) == len(self.levels or ()),
        )

    def _renumbers(self, later: Column, levels: tuple[Any, ...]) -> bool:
        """Whether the ``levels`` of this column and a ``later`` one lose an order that was meant.

        The first column's categories keep their positions. The later one's may move if they are
        merely sorted, as ``astype("category")`` leaves them, and the first has them all.
        """
        if not later.categorical:
            return self.categorical and len(levels) > len(self.levels or ())
        declared = later.levels or ()
        if self.categorical and len(levels) == len(self.levels or ()):
            merely_sorted = not later.ordered and list(declared) == sorted(declared, key=str)
            in_order = [str(level) for level in levels if str(level) in {*map(str, declared)}]
            return not merely_sorted and in_order != list(map(str, declared))
        return list(map(str, levels)) != list(map(str, declared))

    def _as_codes(self) -> Column:
        """The column with levels. Those of numbers are their distinct values, in order."""
        if self.levels is not None:
            return self
        codes, uniques = pd.factorize(self.values)
        raw = uniques.astype(bool) if self.boolean else uniques
        return self._coded(self.name, codes, raw.tolist(), sort=True)

    def missing(self) -> Array:
        return np.isnan(self.values) if self.levels is None else self.values < 0

    def take(self, rows: Array) -> Column:
        """The column on some rows, given as positions or as a mask."""
        return replace(self, values=self.values[rows])

    def _used_levels(self) -> tuple[Array, list[Any], Array]:
        """Codes into the levels that some row has, those levels, and the rows with each."""
        column = self._as_codes()
        levels = column.levels or ()
        counts = np.bincount(column.values, minlength=len(levels))
        used = np.flatnonzero(counts)
        codes = (
            column.values
            if len(used) == len(levels)
            else (np.cumsum(counts > 0) - 1)[column.values]
        )
        return codes, [levels[i] for i in used], counts[used]

    def read(self, reading: Reading, notes: Notes) -> Any:
        """float64 numbers, a logical covariate's truth values, or a ``pandas.Categorical``.

        ``reading`` says what the column's place in the call asks for. No value may be missing.
        """
        if reading in ("factor", "converted"):
            if self.categorical:
                return self._with_every_level(reading, notes)
            reading = "declared" if reading == "factor" else "numbers"
        if self.levels is None and reading in ("covariate", "numbers"):
            logical = self.boolean and reading == "covariate"
            return self.values.astype(bool if logical else float, copy=False)
        if reading == "numbers" or (reading == "covariate" and not self.categorical):
            codes, levels, counts = self._used_levels()
            if reading == "covariate" and all(isinstance(level, bool) for level in levels):
                return np.array(levels, dtype=bool)[codes]
            if reading == "numbers" or text.holds_numbers(self.name, levels, counts):
                return text.as_numbers(self.name, levels, notes)[codes]
        if reading == "covariate" and self.categorical and self.levels:
            counts = np.bincount(self.values, minlength=len(self.levels))
            text.check_labelled_amount(self.name, self.levels, counts, notes)
            if self.numeric_in_one:
                notes.change(
                    "factor_in_one_frame",
                    "Column {column!r} holds numbers in one frame and categories in the other, and "
                    "was read as a factor. For an amount, make it numeric in both.",
                    column=self.name,
                )
        codes, levels = self.labels()
        if reading != "declared" and not self.categorical:
            text.check_labels(self.name, levels, notes)
        return coded(codes, levels, self.ordered)

    def _with_every_level(self, reading: Reading, notes: Notes) -> pd.Categorical:
        """A categorical with even the levels that no row has, which R's codes count too."""
        levels = self.levels or ()
        numbers = [text.flag(level) if text.flag(level) is not None else level for level in levels]
        spelled = [str(text.tidy(number)) for number in numbers]
        numeric = all(label.lstrip("-").replace(".", "", 1).isdigit() for label in spelled)
        if reading == "converted" and numeric and spelled != [*map(str, range(1, len(levels) + 1))]:
            notes.warn(
                "factor_codes",
                "Column {column!r} is categorical, so as in R as.numeric gives its codes 1, 2, "
                "... and not its labels {levels:list 3}. For labels that are numbers, write "
                "as.numeric(as.character(`{column}`)).",
                column=self.name,
                levels=levels,
            )
        elif reading == "converted" and self.renumbered and not numeric:
            notes.warn(
                "categories_differ",
                "The two frames do not give {column!r} the same categories in the same order, so "
                "as.numeric numbers them as {levels:list}. Give it one categorical dtype in both.",
                column=self.name,
                levels=levels,
            )
        return coded(self.values, levels, self.ordered)

    def labels(self) -> tuple[Array, list[Any]]:
        """Codes, and the levels in use. No value may be missing."""
        codes, levels, _ = self._used_levels()
        if len({isinstance(level, str) for level in levels}) == 1:
            return codes, levels
        # A spreadsheet may hold the same label as a number in one cell and as text in another.
        merged = self._coded(self.name, codes, list(map(str, levels)), sort=not self.categorical)
        return merged.values, list(merged.levels or ())
