"""The functions that a formula may call, with R's meaning where R has the name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.formulas.formulaic_api import transforms

CONSTANTS = {"TRUE": True, "FALSE": False, "True": True, "False": False, "None": None, "pi": np.pi}
# Series methods whose result does not depend on the order of the rows.
METHODS = frozenset(
    {"abs", "astype", "between", "clip", "isin", "map", "max", "mean", "median", "min"}
    | {"quantile", "round", "std"}
)


@dataclass(frozen=True)
class Factor:
    values: pd.Categorical
    contrasts: Any = None


def _factor(x: Any, contrasts: Any = None, levels: Sequence[Any] | None = None) -> Factor:
    values = x.values if isinstance(x, Factor) else pd.Categorical(x)
    if levels is not None:
        if unlisted := [level for level in values.categories if level not in levels]:
            raise ValueError(f"levels does not list {unlisted[0]!r}")
        values = values.set_categories(list(levels))
    return Factor(values, contrasts)


def _relevel(x: Any, ref: Any) -> Factor:
    values = _factor(x).values
    return Factor(values.reorder_categories([ref, *values.categories.drop(ref)]))


def _natural_spline(x: Any, df: int | None = None, knots: Sequence[float] | None = None) -> Array:
    """The span of R's ``ns``: inner knots at quantiles, and no intercept."""
    if knots is None:
        if df is None:
            raise ValueError("ns needs df or knots")
        knots = list(np.quantile(x, np.arange(1, df) / df))
        if len({np.min(x), *knots, np.max(x)}) < df + 1:
            raise ValueError("tied values make its knots coincide, so lower df or give knots=")
    if not np.size(knots):
        return np.asarray(x)
    return transforms()["cr"](x, knots=list(np.atleast_1d(knots)))[:, 1:]


def _log(x: Any, base: float = np.e) -> Any:
    return np.log(number(x)) / np.log(base)


def number(x: Any) -> Any:
    """Count truth values as 0 and 1; NumPy would add them with a logical or."""
    return x.astype(float) if getattr(x, "dtype", None) == bool else x  # noqa: E721


def _is_text(x: Any) -> bool:
    labels = x.cat.categories if getattr(x, "dtype", None) == "category" else np.ravel(x)[:1]
    return all(isinstance(label, str) for label in labels)


def _check_comparable(x: Any, y: Any) -> None:
    """The label '1' never equals the number 1, which would silently leave a term empty."""
    if _is_text(x) != _is_text(y):
        raise TypeError("it compares text with a number, so add or remove the quotes")


def _equal(x: Any, y: Any) -> Any:
    _check_comparable(x, y)
    return x == y


def _isin(x: Any, items: Any) -> Any:
    items = np.atleast_1d(np.array(items, dtype=object))
    _check_comparable(x, items)
    return pd.Series(x).isin(items)


def _truth(x: Any) -> Any:
    if np.asarray(x).dtype.kind not in "bif":
        raise TypeError("&, | and ! need comparisons or 0/1 columns")
    return np.asarray(x, dtype=bool)


@cache
def namespace() -> dict[str, Any]:
    elementwise = ("sqrt", "exp", "exp2", "expm1", "log2", "log10", "log1p", "abs", "floor", "sign")
    others = ("sin", "cos", "round", "mean", "median", "min", "max")
    return {
        **CONSTANTS,
        **transforms(),
        **{name: getattr(np, name) for name in elementwise + others},
        "np": np,
        "I": lambda x: x,
        "c": lambda *items: list(items),
        "C": _factor,
        "factor": _factor,
        "relevel": _relevel,
        "as_": SimpleNamespace(factor=_factor, numeric=number),
        "ns": _natural_spline,
        "log": _log,
        "ceiling": np.ceil,
        "ifelse": np.where,
        "pmin": np.minimum,
        "pmax": np.maximum,
        "cut": lambda x, breaks, right=True: pd.cut(x, breaks, right=right),
        "Inf": np.inf,
        "float": float,
        "int": int,
        "_number": number,
        "_all": lambda *xs: reduce(np.logical_and, map(_truth, xs)),
        "_any": lambda *xs: reduce(np.logical_or, map(_truth, xs)),
        "_not": lambda x: np.logical_not(_truth(x)),
        "_equal": _equal,
        "_isin": _isin,
    }
