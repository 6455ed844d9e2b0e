"""The numbers in a table's cells, for a format that holds numbers and not only text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple


class NumberText(str):
    """Numbers as they print, with their unrounded ``values`` in the same order and unit.

    Adding text to it keeps the values; an f-string does not.
    """

    values: tuple[float, ...]

    def __new__(cls, text: str, values: Iterable[float] = ()) -> NumberText:
        printed = super().__new__(cls, text)
        printed.values = tuple(map(float, values))
        return printed

    def __add__(self, after: str, /) -> NumberText:
        return NumberText(f"{self}{after}", self.values + values_of(after))

    def __radd__(self, before: str, /) -> NumberText:
        return NumberText(f"{before}{self}", values_of(before) + self.values)

    def removesuffix(self, suffix: str, /) -> NumberText:
        """Without a unit at its end."""
        return NumberText(super().removesuffix(suffix), self.values)


def values_of(text: str) -> tuple[float, ...]:
    """The unrounded numbers that a text carries; none for a plain string."""
    return text.values if isinstance(text, NumberText) else ()


class Slot(Enum):
    """A number's place in its cell, in order of printing. The value heads its column."""

    VALUE = "Value"
    TOTAL = "Out of"
    BRACKETED = "In brackets"
    LOWER = "Lower"
    UPPER = "Upper"
    MARK = "Note"  # not a number, but a footnote's sign


class SheetCell(NamedTuple):
    """What one cell of a spreadsheet holds, and the number format that shows it as printed."""

    value: float | str
    number_format: str = "General"


_NUMBER = r"<?-?(?:(?:0|[1-9][\d,]*)(?:\.\d+)?(?:e[+-]\d+)?|inf)%?"
_ABSENT = r"not [a-z]+"  # in a number's place, as in "5.2 (4.1 to not reached)"
# Every arrangement in which a report prints numbers. The groups are named after the slots.
_ARRANGEMENTS = [
    re.compile(
        re.sub(r"[A-Z]+", lambda slot: f"(?P<{slot[0]}>{_NUMBER}|{_ABSENT})", arrangement)
        + r" ?(?P<MARK>[*†‡§]+)?"
    )
    for arrangement in (
        r"VALUE(?: \(\))?",  # a saved summary may have empty brackets
        r"VALUE/TOTAL(?: \(BRACKETED\))?",
        r"VALUE \(BRACKETED\)",
        r"LOWER to UPPER",
        r"VALUE [(\[]LOWER(?: to |, )UPPER[)\]]",
    )
]


def by_slot(cell: str) -> dict[Slot, SheetCell]:
    """A cell from a column of numbers, taken apart. Never pass a label, which may look like one.

    The numbers are those that the cell carries. A plain string, as a count is, or a cell of a
    summary that 0.2.0 saved, gives the digits that it prints. Words stay whole, as text.
    """
    match = next(filter(None, (form.fullmatch(cell) for form in _ARRANGEMENTS)), None)
    if match is None:
        return {Slot.VALUE: SheetCell(str(cell))} if cell else {}
    printed = {Slot[name]: text for name, text in match.groupdict().items() if text}
    numeric = {slot: text for slot, text in printed.items() if re.fullmatch(_NUMBER, text)}
    values = values_of(cell) if len(values_of(cell)) == len(numeric) else [None] * len(numeric)
    words = {slot: SheetCell(text) for slot, text in printed.items()}
    return words | dict(zip(numeric, map(_sheet_cell, numeric.values(), values), strict=True))


def _sheet_cell(printed: str, value: float | None) -> SheetCell:
    """One number. An infinite one stays text, and so does a bound whose value is not known."""
    digits, is_bound = printed.strip("<%"), printed.startswith("<")
    if value is None:
        value = math.nan if is_bound else float(digits.replace(",", ""))
    if not math.isfinite(value):
        return SheetCell(printed)
    mantissa, _, exponent = digits.partition("e")
    _, point, decimals = mantissa.partition(".")
    number_format = ("#,##0" if "," in digits else "0") + point + "0" * len(decimals)
    if exponent:
        number_format += "E+00"
    if printed.endswith("%"):  # quoted, or a spreadsheet would multiply by 100 again
        number_format += '"%"'
    if is_bound:
        number_format = f'[<{digits}]"{printed}";{number_format}'
    return SheetCell(value, number_format)
