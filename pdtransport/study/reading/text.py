"""What the distinct values of a text column mean: numbers, yes and no, labels, or unclear."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.notes import Notes

_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "1", "1.0"), 1.0)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "0", "0.0"), 0.0)
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_WHOLE = re.compile(r"[+-]?[0-9]+")
# A number with a sign, a separator or a unit that float() does not take: "12,5", "<0.5", "$40".
_NEARLY_NUMBER = re.compile(
    r"[<>=~'\"(\s$€£+\u2212\u2013-]*[.,]?\d[\d.,'\u2019\s]*([eE][+-]?\d+)?[%$€£)\s'\"-]*"
)
_AMOUNT = r"[-\u2212]?[$€£]?\s*\.?\d[\d.,]*\s*[%$€£]?"
# A band of an amount: "<=20" or "65+"; "20-50"; or "(20, 50]".
_BAND = re.compile(
    rf"([<>]=?|=[<>]|[≤≥])\s*{_AMOUNT}|{_AMOUNT}\s*\+"
    rf"|[<>≥=]*\s*{_AMOUNT}\s*([-\u2013]|to)\s*[<≤=]*\s*{_AMOUNT}"
    rf"|[(\[]{_AMOUNT},\s+{_AMOUNT}[)\]]"
)
_COUNTS_AMONG_BANDS = 6  # as in 0, 1, 2, 3, 4, 5, 6+; more single numbers are measurements
_MOST_CODES = 10  # a categorical with more numbers than this beside a few labels may be an amount
_FEW_ROWS = 5  # a level with fewer is seldom in every arm and source
_DATE = re.compile(r"(\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\2\d{1,4}|\d\d?[A-Za-z]{3}\d{4})([T ].*)?")
_MISSING_MARKS = (".", "-", "?", "n/a", "#n/a", "na", "nan", "<na>", "null")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def tidy(value: Any) -> Any:
    """A value without spaces around it, as a plain Python object; None if it is blank."""
    if isinstance(value, bytes):  # as pandas.read_sas gives text
        value = value.decode(errors="backslashreplace")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", str(value)).strip() or None
    if isinstance(value, Decimal) and value.is_finite() and value == int(value):
        return int(value)
    if isinstance(value, Decimal | np.float32 | np.float16):
        value = float(str(value))  # the decimal that was typed
    if isinstance(value, np.number | np.bool_) and not isinstance(value, np.timedelta64):
        value = value.item()
    return int(value) if isinstance(value, float) and value.is_integer() else value


def flag(value: Any) -> float | None:
    """1 or 0 for a way of writing yes or no; None for any other value."""
    return _FLAGS.get(str(value).casefold())


def is_time(value: Any) -> bool:
    """Whether a value is a date or a duration."""
    return (
        isinstance(value, _TIMES)
        or hasattr(value, "to_timestamp")
        or bool(_DATE.fullmatch(str(value)))
    )


def _number(value: Any) -> float | None:
    if isinstance(value, Real | Decimal) or (isinstance(value, str) and _NUMBER.fullmatch(value)):
        return float(value)
    return None


def as_numbers(name: str, levels: Sequence[Any], notes: Notes) -> Array:
    """A number for each level of a column whose role calls for numbers, or for yes and no."""
    flags = [flag(level) for level in levels]
    numbers = flags if None not in flags else [_number(level) for level in levels]
    if None in numbers:
        odd = [level for level, n in zip(levels, numbers, strict=True) if n is None]
        odd = [level for level in odd if flag(level) is None] or odd
        if {0, 1} <= set(flags) and isinstance(yes := levels[flags.index(1)], str):
            raise TransportError(
                f"Column {name!r} holds yes and no, but also {listing(odd)}. If that means "
                f"unknown, make it missing: df[{name!r}].replace({odd[0]!r}, None). To count it "
                f"as no, write I(`{name}` == {yes!r})."
            )
        raise TransportError(
            f"Column {name!r} must hold numbers or yes/no, but has {listing(odd)}. Convert it "
            "(read_csv has decimal=, thousands= and na_values=), or on the left of a formula "
            f"name the level that counts as yes, as in I(`{name}` == 'level')."
        )
    if any(isinstance(level, str) for level in levels):
        if numbers is flags:
            notes.change(
                "text_as_yes_no",
                "Column {column!r} holds text, which was read as 1 for yes and 0 for no.",
                column=name,
            )
        else:
            notes.add(
                "text_as_numbers",
                "Column {column!r} holds text, which was read as numbers.",
                column=name,
            )
    return np.array(numbers, dtype=float)


def holds_numbers(name: str, levels: Sequence[Any], counts: Array) -> bool:
    """Whether a covariate is numeric rather than categorical; an error if that is unclear.

    ``counts`` are the rows with each of its distinct values, ``levels``.
    """
    texts = [level for level in levels if isinstance(level, str)]
    if 2 * counts[[is_time(level) for level in levels]].sum() > counts.sum():
        raise TransportError(
            f"Column {name!r} holds dates or durations, which have no natural unit. Convert it "
            "to a number, such as days since a fixed date."
        )
    numbers = [_number(level) for level in levels]
    if None not in numbers:
        whole = all(isinstance(v, int) or _WHOLE.fullmatch(str(v)) for v in levels)
        if texts and whole and not set(numbers) <= {0, 1}:
            raise TransportError(
                f"Column {name!r} holds whole numbers as text ({listing(texts, 3)}), which could "
                f"be codes or amounts. Write C(`{name}`) for codes, or convert amounts with "
                "pandas.to_numeric."
            )
        return True
    numeric = np.array(
        [
            n is not None or bool(_NEARLY_NUMBER.fullmatch(str(level)))
            for level, n in zip(levels, numbers, strict=True)
        ]
    )
    numeric &= ~_bands(levels)
    if 2 * counts[numeric].sum() >= counts.sum() or 2 * numeric.sum() > len(levels):
        odd = [level for level, n in zip(levels, numbers, strict=True) if n is None]
        raise TransportError(
            f"Column {name!r} is text that is mostly numbers, but {listing(odd)} cannot be read "
            "as such. Convert it (read_csv has decimal=, thousands= and na_values=), or write "
            f"C(`{name}`) if its values are categories."
        )
    return False


def _bands(levels: Sequence[Any]) -> Array:
    """Which levels are bands of an amount, such as "<=20", "20-50" and "65+".

    A few small counts may stand among them, as in "0", "1", "2+". Beside any other numbers, "<0.5"
    is a laboratory's limit of detection, and no level is a band.
    """
    banded = np.array([bool(_BAND.fullmatch(str(level))) for level in levels])
    single = np.array([_number(level) is not None for level in levels])
    counts = {str(count) for count in range(_COUNTS_AMONG_BANDS)}
    if banded.any() and counts.issuperset(map(str, compress(levels, single))):
        below_limit = single.sum() > 1 and any(str(level).startswith("<") for level in levels)
        if not below_limit:
            return banded | single
    return np.zeros(len(levels), dtype=bool)


def check_labelled_amount(name: str, levels: Sequence[Any], counts: Array, notes: Notes) -> None:
    """Question a categorical of many numbers and a few labels, which is probably an amount.

    SPSS's and Stata's files are read so if a value such as 99 has a label. ``counts`` are the rows
    with each level. If some are rare it cannot serve as a factor, and is refused.
    """
    labels = [level for level in levels if isinstance(level, str)]
    numbers = len(levels) - len(labels)
    if not labels or numbers <= max(_MOST_CODES, 2 * len(labels)):
        return
    if (counts[counts > 0] < _FEW_ROWS).any():
        raise TransportError(
            f"Column {name!r} is categorical, with {numbers:,} numbers and {listing(labels)}, as "
            "when an amount has a value label in an SPSS or Stata file. Read the file with "
            "convert_categoricals=False, and make any code for unknown missing; or write "
            f"C(`{name}`) if its values are categories."
        )
    notes.warn(
        "labelled_amount",
        "Column {column!r} is categorical, with many numbers and {labels:list}, so it is a factor. "
        "If it is an amount, read its file with convert_categoricals=False; if not, write "
        "C(`{column}`).",
        column=name,
        labels=tuple(labels),
    )


def check_labels(name: str, levels: Sequence[Any], notes: Notes) -> None:
    """Refuse labels that may be one label typed in two ways, and warn of marks such as "NA"."""
    spellings: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            spellings.setdefault(" ".join(level.casefold().split()), []).append(level)
    if clash := next((variants for variants in spellings.values() if len(variants) > 1), None):
        raise TransportError(
            f"Column {name!r} has labels that differ only in letter case or spacing: "
            f"{listing(clash)}. Unify them (.str.lower()), or say that they are meant, with "
            f"C(`{name}`) or a categorical dtype."
        )
    if marks := [spellings[mark][0] for mark in _MISSING_MARKS if mark in spellings]:
        notes.warn(
            "missing_mark_as_level",
            "In column {column!r}, {marks:list} was taken as a category of its own. If it "
            "marks a missing value, replace it by NaN.",
            column=name,
            marks=tuple(marks),
        )
