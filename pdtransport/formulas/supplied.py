"""The functions that a caller supplies with ``functions=``: calling them, and checking them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import Unavailable, counted
from pdtransport.formulas.values import (
    Refusal,
    Subset,
    categories,
    has_rows,
    is_labelled,
    is_logical,
    is_rows,
    logical,
    number,
    unknown,
)

# By name. In a result that was saved, a function that did not survive is ``Unavailable``.
Functions: TypeAlias = Mapping[str, Callable[..., Any] | Unavailable]

_PROBED_ROWS = 32  # enough to show a dependence on order, and too few to cost anything
# A row's value may change by rounding when it is computed among fewer rows: by this share of
# itself, which allows for single precision, and by this share of the largest value.
_ROUNDING = 1e-5
_ROUNDING_NEAR_ZERO = 1e-10


@dataclass(frozen=True)
class SuppliedCall:
    """One call of a caller's function, with the values of its arguments."""

    name: str
    function: Callable[..., Any]
    keywords: Sequence[str]  # for each argument; "" for one given by position
    values: Sequence[Any]

    def result(self) -> Any:
        """Numbers, truth values or labels for each row; a constant if no argument is a column.

        The function never sees a row with a missing argument. That row's result is missing.
        """
        if any(isinstance(x, Subset) or (has_rows(x) and not is_rows(x)) for x in self.values):
            raise Refusal(f"{self.name} takes whole columns, each as an argument of its own")
        gaps = [unknown(x) for x in self.values if is_rows(x)]
        if not gaps:
            return np.asarray(self._called(np.arange(0))).tolist()
        missing = np.any([gap.any(axis=1) if gap.ndim > 1 else gap for gap in gaps], axis=0)
        if missing.all():
            return logical(~missing, missing)
        complete = np.flatnonzero(~missing)
        values = self._on(complete)
        self._check_defined(values)
        self._check_row_by_row(values, complete)
        return _with_gaps(values, missing) if missing.any() else values

    def _called(self, rows: Array) -> Any:
        """What the function returns for copies of these rows, which it is free to change."""
        copies = [_as_array(x)[rows] if is_rows(x) else copy.deepcopy(x) for x in self.values]
        pairs = list(zip(self.keywords, copies, strict=True))
        try:
            return self.function(
                *(x for keyword, x in pairs if not keyword),
                **{keyword: x for keyword, x in pairs if keyword},
            )
        except MemoryError:
            raise
        except Exception as error:
            raise Refusal(
                f"your function {self.name} raised {type(error).__name__}: "
                f"{str(error).rstrip('.')}. It is given each column as a NumPy array"
            ) from error

    def _on(self, rows: Array) -> Array | pd.Categorical:
        """The result for these rows: an array, (rows,) or (rows, columns), or labels."""
        returned = self._called(rows)
        if isinstance(getattr(returned, "dtype", None), pd.CategoricalDtype):
            values: Any = pd.Categorical(returned)
        else:
            values = np.array(returned)
        if values.ndim not in (1, 2) or len(values) != len(rows) or not values.size:
            raise Refusal(
                f"your function {self.name} was given {counted(len(rows), 'row')} and returned "
                f"{f'the shape {values.shape}' if values.ndim else 'a single value'}. Return one "
                "value for each row"
            )
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "OUT":
            series = pd.Series(values.astype(object)).infer_objects()
            is_text = pd.api.types.infer_dtype(series) == "string"
            values = pd.Categorical(series) if is_text else series.to_numpy()
        if isinstance(values, pd.Categorical) or values.dtype.kind == "b":
            return values
        if values.dtype.kind not in "iuf":
            raise Refusal(
                f"your function {self.name} returned values of type {values.dtype}. Return real "
                "numbers, truth values or text, with none missing"
            )
        return values.astype(float, copy=False)

    def _check_defined(self, values: Array | pd.Categorical) -> None:
        defined = values.codes >= 0 if isinstance(values, pd.Categorical) else np.isfinite(values)
        if rows := np.count_nonzero(~defined.reshape(len(values), -1).all(axis=1)):
            raise Refusal(
                f"your function {self.name} is infinite or undefined in "
                f"{counted(int(rows), 'row')}. Correct those rows, or define it there"
            )

    def _check_row_by_row(self, values: Array | pd.Categorical, rows: Array) -> None:
        """Refuse a function that gives some rows other values when it sees them alone.

        The rows with the least and the greatest result, each alone, show up a statistic such as
        a mean or a median. A few rows in reverse show up a dependence on order.
        """
        ranking = values.codes if isinstance(values, pd.Categorical) else values
        ranking = ranking.reshape(len(rows), -1)[:, 0]
        backwards = np.arange(len(rows) - 1, -1, -(1 + len(rows) // _PROBED_ROWS))
        for probe in (ranking.argmin().repeat(2), ranking.argmax().repeat(2), backwards):
            cause = None
            try:
                if _agree(self._on(rows[probe]), values, probe):
                    continue
            except Refusal as error:
                cause = error
            raise Refusal(
                f"your function {self.name} does not work row by row: a row's value depends on "
                "the other rows, or on chance, so it could not be repeated for new rows. Pass "
                f"a statistic as an argument, as in {self.name}(x, mean(x)), or compute the "
                "column beforehand"
            ) from cause


def _as_array(x: Any) -> Array:
    """A column as a function gets it: floats, booleans, or its labels."""
    if is_labelled(x):
        return categories(x).categories.to_numpy()[categories(x).codes]
    return number(x) == 1 if is_logical(x) else number(x).astype(float, copy=False)


def _agree(alone: Array | pd.Categorical, values: Array | pd.Categorical, probe: Array) -> bool:
    """Whether the results for the rows ``probe`` alone are what those rows got among all."""
    if isinstance(alone, pd.Categorical) or isinstance(values, pd.Categorical):
        return list(alone) == list(values[probe])
    slack = _ROUNDING_NEAR_ZERO * float(np.abs(values).max())
    expected = values[probe]
    return alone.shape == expected.shape and np.allclose(alone, expected, _ROUNDING, slack)


def _with_gaps(values: Array | pd.Categorical, missing: Array) -> Any:
    """The complete rows' values in their places, with the other rows missing."""
    if isinstance(values, pd.Categorical):
        return values.take(np.where(missing, -1, np.cumsum(~missing) - 1), allow_fill=True)
    spread = np.full((len(missing), *values.shape[1:]), np.nan)
    spread[~missing] = values
    return logical(spread == 1, np.isnan(spread)) if is_logical(values) else spread
