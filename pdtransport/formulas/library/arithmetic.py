"""R's functions of numbers, row by row."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pdtransport.arrays import Array, expit, logit
from pdtransport.formulas.values import (
    Refusal,
    flag,
    is_rows,
    items,
    logical,
    number,
    rowwise,
    unknown,
    whole,
)

_MOST_PLACES = 300  # 10 to a much higher power overflows
_EXACT_WHOLE_NUMBERS = 1e15  # beyond this, a float has no digits left to round
_SAME_NAME = ("sqrt", "exp", "exp2", "expm1", "log2", "log10", "log1p", "abs", "floor", "sign")
_TRIGONOMETRY = ("sin", "cos", "tan", "sinh", "cosh", "tanh")


def _of_one(function: Callable[[Array], Array]) -> Callable[[Any], Any]:
    """A NumPy function of one array, as a formula's function of x."""
    return lambda x: rowwise(function, x)


def _special(name: str) -> Callable[[Array], Array]:
    """A function of scipy.special, which is imported when it is first called."""

    def function(x: Array) -> Array:
        from scipy import special

        return getattr(special, name)(x)

    return function


def log(x: Any, base: Any = None) -> Any:
    def in_base(v: Array, b: Array) -> Array:
        exact = {2: np.log2, 10: np.log10}.get(b.item()) if b.size == 1 else None
        return exact(v) if exact else np.log(v) / np.log(b)

    return rowwise(np.log, x) if base is None else rowwise(in_base, x, base)


def round_(x: Any, digits: Any = 0, *, decimals: Any = None) -> Any:
    """R's round: the nearer of the two candidates as they are stored, or the even one in a tie."""
    places = whole(digits if decimals is None else decimals, "digits")

    def nearest(v: Array) -> Array:
        if places == 0 or places > _MOST_PLACES:
            return np.round(v) if places == 0 else v
        unit = 10.0 ** abs(places)
        size = np.abs(v)
        scaled = size * unit if places > 0 else size / unit
        steps = np.stack([np.floor(scaled), np.ceil(scaled)])
        low, high = steps / unit if places > 0 else steps * unit
        down = (size - low < high - size) | ((size - low == high - size) & (steps[0] % 2 == 0))
        return np.where(scaled < _EXACT_WHOLE_NUMBERS, np.sign(v) * np.where(down, low, high), v)

    return rowwise(nearest, x)


def signif(x: Any, digits: Any = 6) -> Any:
    """R's signif: rounded to so many significant digits."""

    def nearest(v: Array) -> Array:
        places = whole(digits, "digits", 1) - 1 - np.floor(np.log10(np.abs(v)))
        unit = 10.0 ** np.abs(places)
        rounded = np.where(places > 0, np.rint(v * unit) / unit, np.rint(v / unit) * unit)
        return np.where(np.isfinite(unit), rounded, v)

    return rowwise(nearest, x)


def _parallel(strict: np.ufunc, lenient: np.ufunc) -> Callable[..., Any]:
    """pmin or pmax, from NumPy's function that keeps NaN and its twin that ignores it."""

    def function(*values: Any, na_rm: Any = False) -> Any:
        pick = lenient if flag(na_rm, "na.rm") else strict
        return rowwise(lambda *arrays: reduce(pick, arrays), *values)

    return function


def qlogis(p: Any, location: Any = 0, scale: Any = 1) -> Any:
    return rowwise(lambda v, m, s: m + s * logit(v), p, location, scale)


def plogis(q: Any, location: Any = 0, scale: Any = 1) -> Any:
    return rowwise(lambda v, m, s: expit(np.atleast_1d((v - m) / s)), q, location, scale)


def qnorm(p: Any, mean: Any = 0, sd: Any = 1) -> Any:
    return rowwise(lambda v, m, s: m + s * _special("ndtri")(v), p, mean, sd)


def pnorm(q: Any, mean: Any = 0, sd: Any = 1) -> Any:
    return rowwise(lambda v, m, s: _special("ndtr")((v - m) / s), q, mean, sd)


def find_interval(
    x: Any, vec: Any, rightmost_closed: Any = False, *, left_open: Any = False
) -> Any:
    """R's findInterval: how many of the cut points ``vec`` lie at or below each value."""
    edges = number(items(vec))
    left = flag(left_open, "left.open")
    if not (np.diff(edges) >= 0).all():
        raise Refusal("findInterval needs its cut points in increasing order")

    def count(v: Array) -> Array:
        passed = np.searchsorted(edges, v, side="left" if left else "right").astype(float)
        if flag(rightmost_closed, "rightmost.closed"):
            passed = np.where(v == edges[0 if left else -1], 1 if left else len(edges) - 1, passed)
        return np.where(np.isnan(v), np.nan, passed)

    return rowwise(count, x)


def is_na(x: Any) -> Any:
    return unknown(x) if is_rows(x) else unknown(x).tolist()


ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: _of_one(getattr(np, name)) for name in (*_SAME_NAME, *_TRIGONOMETRY, "trunc")},
    **{f"a{name}": _of_one(getattr(np, f"arc{name}")) for name in _TRIGONOMETRY},
    "exp10": _of_one(lambda v: 10.0**v),
    "ceiling": _of_one(np.ceil),
    "gamma": _of_one(_special("gamma")),
    "lgamma": _of_one(_special("gammaln")),
    "I": lambda x: x,
    "log": log,
    "round": round_,
    "signif": signif,
    "pmin": _parallel(np.minimum, np.fmin),
    "pmax": _parallel(np.maximum, np.fmax),
    "qlogis": qlogis,
    "plogis": plogis,
    "qnorm": qnorm,
    "pnorm": pnorm,
    "findInterval": find_interval,
    "is.na": is_na,
    "is.finite": lambda x: rowwise(np.isfinite, x),
    "as.logical": lambda x: rowwise(lambda v: logical(v != 0, np.isnan(v)), x),
}
