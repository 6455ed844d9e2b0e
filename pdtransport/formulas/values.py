"""The values inside an expression, and the conversions between them.

What has a value for each row is an array (numbers or truth values), a ``BooleanArray`` (truth
values, some unknown), a ``Categorical`` (text) or a ``Factor``. A constant is a Python scalar or a
list, so the two are never confused, however few the rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array

INTEGER_LIMIT = 2**31  # R's integers lie below this


class Refusal(ValueError):
    """Why a term cannot be computed, and what to do: the second half of a sentence."""


@dataclass(frozen=True)
class Factor:
    """What R calls a factor: labels whose levels have a place, and so a code.

    A bare ``Categorical`` stands for text, whose order of levels means nothing.
    """

    values: pd.Categorical
    contrasts: Any = None  # a library.contrasts.Contrast, if C() chose one
    spellings: tuple[str, ...] | None = None  # R's names for the levels, where ours differ
    unsettled: str = ""  # why the order of the levels may not be R's, and the remedy

    @property
    def levels(self) -> list[Any]:
        return self.values.categories.tolist()

    @property
    def texts(self) -> list[str]:
        """The levels as R prints them."""
        return list(self.spellings or map(as_text, self.levels))


@dataclass(frozen=True)
class Subset:
    """Some of the rows, as in mean(age[sex == "F"]). Only a statistic can take it."""

    values: Any
    chosen: Array


def is_rows(x: Any) -> bool:
    """Whether it has a value for each row, and so is no constant."""
    return isinstance(x, np.ndarray | pd.api.extensions.ExtensionArray | Factor)


def has_rows(x: Any) -> bool:
    """Whether it is a column, or a list with a column somewhere in it."""
    return any(map(has_rows, x)) if isinstance(x, list) else is_rows(x)


def is_labelled(x: Any) -> bool:
    """Whether it is a column of text, categories or a factor."""
    return isinstance(x, pd.Categorical | Factor)


def is_missing(item: Any) -> bool:
    """Whether a single constant is NA."""
    return isinstance(item, float) and math.isnan(item)


def items(x: Any) -> list[Any]:
    """A constant as a list."""
    if is_rows(x) or isinstance(x, Subset):
        raise Refusal("a column stands where fixed values are needed, such as c(1, 2)")
    return x if isinstance(x, list) else [x]


def is_text(x: Any) -> bool:
    """Whether a column or a constant has any label that is no number."""
    if is_labelled(x):
        return not all(isinstance(level, Real) for level in categories(x).categories)
    return not is_rows(x) and any(isinstance(item, str) for item in items(x))


def categories(x: Any) -> pd.Categorical:
    """The Categorical within a factor; any other column as it stands."""
    return x.values if isinstance(x, Factor) else x


def as_text(item: Any) -> str:
    """A single value as R's as.character spells it, with 15 significant digits."""
    if isinstance(item, bool):
        return str(item).upper()
    if isinstance(item, float):
        return f"{item + 0.0:.15g}".replace("inf", "Inf")
    return str(item)


def plain(level: Any) -> Any:
    """A level as a builtin, which can be stored."""
    return level if type(level) in (str, int, float, bool) else str(level)


def coded(codes: Array, levels: Sequence[Any], ordered: bool | None = False) -> Any:
    """A Categorical from each row's position among ``levels``, or -1 for a missing row."""
    index: Any = pd.Index(list(levels), dtype="object", tupleize_cols=False)
    return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(index, ordered))


def by_level(x: Any, values: Sequence[Any], missing: Any) -> Array:
    """For each row, the one of ``values`` that belongs to its level, or else ``missing``."""
    return np.array([*values, missing])[categories(x).codes]


def relabelled(x: Any, labels: Sequence[Any], levels: Sequence[Any] | None = None) -> Any:
    """Each level under a new label; equal labels merge, and None makes a row missing."""
    if levels is None:
        levels = sorted({label for label in labels if label is not None})
    place = {level: i for i, level in enumerate(levels)}
    return coded(by_level(x, [place.get(label, -1) for label in labels], -1), levels)


def number(x: Any) -> Array:
    """A column or a constant as numbers. Truth values are 0 and 1, or NaN if unknown."""
    if isinstance(x, Subset):
        raise Refusal("a part of the rows can only go into a statistic, such as mean()")
    if isinstance(x, pd.arrays.BooleanArray):
        return x.to_numpy(dtype=float, na_value=np.nan)
    if is_labelled(x) or is_text(x):
        raise Refusal(
            "it does arithmetic on text or categories. Compare them, as in x == 'a', or convert "
            "them with as.numeric(as.character(x))"
        )
    values = np.asarray(x)
    if values.dtype.kind not in "biuf":
        raise Refusal("an argument that must be a number is none. Check the arguments")
    return values.astype(float) if values.dtype.kind == "b" else values


def scalar(x: Any, name: str) -> float:
    """The argument ``name``, which must be one number."""
    if is_rows(x) or is_text(x) or x is None or np.size(x) != 1 or np.isnan(number(x)).any():
        raise Refusal(f"{name} must be one number")
    return float(number(x).item())


def whole(x: Any, name: str, least: int | None = None) -> int:
    """The argument ``name``, which must be one whole number, and at least ``least``."""
    value = scalar(x, name)
    if not value.is_integer() or (least is not None and value < least):
        bound = "" if least is None else f", {least} or more"
        raise Refusal(f"{name} must be a whole number{bound}")
    return int(value)


def flag(x: Any, name: str) -> bool:
    """The argument ``name``, which must be TRUE or FALSE."""
    if is_rows(x) or not isinstance(x, Real) or x not in (0, 1):
        raise Refusal(f"{name} must be TRUE or FALSE")
    return bool(x)


def logical(true: Array, unknown: Array) -> Any:
    """Truth values: a constant if ``true`` has no axis, and a plain array if all are known."""
    if np.ndim(true) == 0:
        return math.nan if unknown else bool(true)
    if not np.any(unknown):
        return true
    if true.ndim > 1:
        return np.where(unknown, np.nan, true)
    return pd.arrays.BooleanArray(true, np.broadcast_to(unknown, true.shape).copy())


def is_logical(x: Any) -> bool:
    """Whether it is a truth value, or a column of them."""
    if isinstance(x, np.ndarray):
        return x.dtype.kind == "b"
    return isinstance(x, bool | pd.arrays.BooleanArray)


def unknown(x: Any) -> Array:
    """Where a value is missing."""
    return categories(x).codes < 0 if is_labelled(x) else np.isnan(number(x))


def check_lengths(*values: Any) -> None:
    """Refuse a column beside a list of several values, which R would recycle."""
    if any(map(is_rows, values)) and any(isinstance(x, list) and len(x) != 1 for x in values):
        raise Refusal(
            "it pairs a column with several values, which R would repeat down the rows. Give one "
            "value, or write x %in% c(...) to test for any of them"
        )


def check_pairing(*arrays: Array) -> None:
    """Refuse arrays that NumPy would broadcast to more values than any of them has."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    if math.prod(shape) > max((array.size for array in arrays), default=1):
        raise Refusal(
            "it would pair every value of one argument with every value of another. Give single "
            "columns or flat lists"
        )


def rowwise(function: Callable[..., Any], *values: Any) -> Any:
    """A function of numbers, item by item. Constants give a constant."""
    check_lengths(*values)
    arrays = [number(x) for x in values]
    if not any(map(is_rows, values)):
        check_pairing(*arrays)
        result = function(*arrays)
        if isinstance(result, pd.arrays.BooleanArray):
            result = number(result)
        return np.asarray(result).tolist()
    if any(x.ndim == 2 for x in arrays):
        arrays = [x[:, None] if x.ndim == 1 else x for x in arrays]
    if any(x.ndim > 1 for x in arrays):
        check_pairing(*arrays)
    return function(*arrays)
