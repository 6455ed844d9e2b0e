"""Undoing what a file format did to a column, before its values are read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array, blocks
from pdtransport.notes import Notes

# pandas.read_sas turns the zero of a transport file into the least IBM floating-point number.
SAS_ZERO = 16.0**-65
_CACHED_ROWS = 1 << 14  # converted at a time, which keeps the work within the processor's cache
_EXACT_POWER = 22  # 10^22 is the greatest power of ten that a float64 holds exactly
_POWERS = np.array([float(10**power) for power in range(_EXACT_POWER + 1)])
_SAMPLED_ROWS = 2048  # enough to tell whether a column has been through single precision
_SINGLE_DIGITS = 6  # single precision keeps every decimal that has no more digits


def restored(name: str, series: pd.Series, notes: Notes) -> pd.Series:
    """A column with the values that were written to its file. Its index may be lost.

    It has native byte order, pandas' categories for Arrow's, SAS's zeros as 0, and float64 for
    decimals and single precision.
    """
    dtype: Any = series.dtype
    arrow_type = getattr(dtype, "pyarrow_dtype", None)
    if isinstance(dtype, np.dtype) and not dtype.isnative:
        series = pd.Series(series.to_numpy().astype(dtype.newbyteorder("=")))
    elif hasattr(arrow_type, "index_type"):
        return restored(name, _dictionary(series), notes)
    elif getattr(arrow_type, "scale", 0) > 0:
        # Arrow's own cast from a decimal to a float may miss the nearest one.
        digits = series.array.__arrow_array__().cast("string")
        return pd.Series(digits.cast("float64").to_numpy())
    elif isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype.kind == "f":
        levels = restored(name, pd.Series(dtype.categories), notes)
        return series.cat.rename_categories(levels.tolist()) if levels.is_unique else series
    if dtype.kind != "f":
        return series
    if isinstance(dtype, np.dtype):
        values = series.to_numpy()
    else:
        stored = dtype.subtype if isinstance(dtype, pd.SparseDtype) else dtype.numpy_dtype
        values = series.to_numpy(stored, na_value=np.nan)
    if values.itemsize < 8:
        return pd.Series(as_typed(values), copy=False)
    if (zeros := values == SAS_ZERO).any():
        notes.add(
            "sas_zero",
            "In {column!r}, 5.4e-79 was read as 0, for which it stands in a SAS file.",
            column=name,
        )
        return series.mask(zeros, 0.0)
    if _was_single(values[:: 1 + len(values) // _SAMPLED_ROWS]):
        notes.add(
            "single_precision",
            "Column {column!r} has been stored in single precision, and was read as the decimals "
            "that it stands for, such as 0.9 for 0.89999998.",
            column=name,
        )
        singles = _narrowed(values)
        return pd.Series(np.where(singles == values, as_typed(singles), values), copy=False)
    return series


def as_typed(values: Array) -> Array:
    """Floats, (rows,), as the float64 of the shortest decimal that rounds to each.

    The float32 0.9 gives 0.9, where a cast gives 0.89999998, which fails the rule x >= 0.9. The
    result is that of ``values.astype(str).astype(float)``, without making any text.
    """
    if values.itemsize >= 8:
        return values
    typed = np.empty(len(values))
    with np.errstate(all="ignore"):
        for rows in blocks(len(values), _CACHED_ROWS):
            typed[rows] = _shortest(values[rows])
    return typed


def _shortest(values: Array) -> Array:
    """The shortest decimal that rounds to each of some float16 or float32 values, as float64.

    Take the most decimal places whose step exceeds the gap between floats. At most one such decimal
    rounds to the value, and it is then the shortest. If none does, one more place is needed.
    """
    wide = values.astype(float)
    gap = np.spacing(np.abs(values)).astype(float)
    ordinary = np.isfinite(gap) & (wide != 0)
    places = np.where(ordinary, np.ceil(-np.log10(gap)) - 1, 0).astype(np.intp)
    short = _rounded(wide, places)
    typed = np.where(short.astype(values.dtype) == values, short, _rounded(wide, places + 1))
    unsure = ordinary & ((np.abs(places) >= _EXACT_POWER) | (typed.astype(values.dtype) != values))
    typed[unsure] = values[unsure].astype(str).astype(float)
    return typed


def _rounded(values: Array, places: Array) -> Array:
    """Each value at its own number of decimal places, which may be negative."""
    up = _POWERS.take(places, mode="clip")
    down = _POWERS.take(-places, mode="clip")
    return np.rint(values * up / down) * down / up


def _narrowed(values: Array) -> Array:
    """The values in single precision, where any that are too large become infinite."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def _was_single(values: Array) -> bool:
    """Whether float64 values include short decimals that have been through single precision.

    ``pandas.concat`` and some readers of Stata's files widen a column so. Each such value is
    exactly a float32, which a decimal such as 0.9 otherwise never is.
    """
    fractions = values[(_narrowed(values) == values) & (values != np.rint(values))]
    if not len(fractions):
        return False
    typed = as_typed(_narrowed(fractions))
    moved = typed[typed != fractions]
    places = _SINGLE_DIGITS - 1 - np.floor(np.log10(np.abs(moved))).astype(np.intp)
    return len(moved) > 0 and bool((_rounded(moved, places) == moved).all())


def _dictionary(series: pd.Series) -> pd.Series:
    """Arrow's categorical. Levels merely in order of appearance say nothing, and are sorted."""
    categorical = series.array.__arrow_array__().unify_dictionaries().to_pandas()
    codes = categorical.cat.codes.to_numpy()
    seen = pd.unique(codes[codes >= 0])
    if not categorical.cat.ordered and np.array_equal(
        seen, np.arange(len(categorical.cat.categories))
    ):
        return categorical.astype(object).astype("category")
    return categorical
