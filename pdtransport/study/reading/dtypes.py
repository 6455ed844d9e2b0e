"""Undoing what a file format did to a column, before its values are read."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pdtransport.notes import Notes

# pandas.read_sas turns the zero of a transport file into the least IBM floating-point number.
_SAS_ZERO = 16.0**-65


def restored(name: str, series: pd.Series, notes: Notes) -> pd.Series:
    """A column in native byte order, with pandas' categories for Arrow's, and SAS's zeros as 0."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        if not dtype.isnative:
            series = pd.Series(series.to_numpy().astype(dtype.newbyteorder("=")))
    elif hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return _dictionary(series)
    if dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 8:
        values = (
            series.to_numpy() if isinstance(dtype, np.dtype) else series.to_numpy(float, na_value=0)
        )
        if (zeros := values == _SAS_ZERO).any():
            notes.add(
                "sas_zero",
                "In {column!r}, 5.4e-79 was read as 0, for which it stands in a SAS file.",
                column=name,
            )
            return series.mask(zeros, 0.0)
    return series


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
