"""Python's spellings: NumPy's functions, a Series' methods, lists and dictionaries.

Only what works row by row, or is a statistic of the rows, is offered. Anything else would depend
on the order of the rows, or could not be repeated for new ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.formulas.context import Context
from pdtransport.formulas.library import summaries
from pdtransport.formulas.library.factors import as_factor, as_numeric, positions_among
from pdtransport.formulas.library.operators import (
    OPERATORS,
    both,
    either,
    ifelse,
    is_in,
    negate,
    xor,
)
from pdtransport.formulas.library.vectors import check_count, columns_at, subscript
from pdtransport.formulas.limits import MAX_COLUMNS
from pdtransport.formulas.values import (
    Refusal,
    by_level,
    check_pairing,
    has_rows,
    is_labelled,
    is_logical,
    is_rows,
    is_text,
    items,
    logical,
    number,
    relabelled,
    rowwise,
    scalar,
    unknown,
    whole,
)

# NumPy's functions that work row by row without being ufuncs.
_ROWWISE = (
    "clip",
    "round",
    "around",
    "fix",
    "digitize",
    "interp",
    "select",
    "nan_to_num",
    "sinc",
    "isclose",
    "column_stack",
    "polyval",
    "searchsorted",
    "array",
    "asarray",
)
# NumPy's functions that take only fixed values.
_CONSTANT = ("linspace", "logspace", "geomspace", "arange", "sort", "unique", "concatenate")
# By function, the positions of the arguments that must be fixed values.
_TABLES = {"digitize": (1,), "interp": (1, 2), "polyval": (0,), "searchsorted": (0,)}
_INPUTS = {"clip": 3, "round": 2, "around": 2}  # the arguments before ``out``
TYPES = ("float", "int", "bool", "str", "np.float64", "np.float32", "np.int64", "np.int32")


def _unwrapped(x: Any) -> Any:
    """A value as NumPy takes it: plain arrays in place of pandas' own."""
    if isinstance(x, list):
        return [_unwrapped(item) for item in x]
    if isinstance(x, pd.Categorical):
        return np.asarray(x)
    return number(x) if is_rows(x) and not isinstance(x, np.ndarray) else x


def _check_size(name: str, args: Sequence[Any], options: Mapping[str, Any]) -> None:
    """Refuse a call of ``np.<name>`` that would make far more values than it is given."""
    dtypes = [options.get("dtype"), *(args[1:2] if name in ("array", "asarray") else ())]
    if any(dtype is not None and not _is_one_value(np.dtype(dtype)) for dtype in dtypes):
        raise Refusal(f"np.{name} needs a plain dtype, such as float")
    if name == "arange":
        names = ("stop",) if len(args) == 1 and "stop" not in options else ("start", "stop", "step")
        ends = {"start": 0, "step": 1, **dict(zip(names, args, strict=False)), **options}
        if ends.get("stop") is None:
            ends |= {"start": 0, "stop": ends["start"]}
        step = 1 if ends["step"] is None else scalar(ends["step"], "step")
        check_count((scalar(ends["stop"], "stop") - scalar(ends["start"], "start")) / step)
    elif name.endswith("space"):
        count = options.get("num", args[2] if args[2:] else 50)
        check_count(math.prod([scalar(count, "num"), *map(np.size, [*args, *options.values()])]))
    elif name == "polyval":
        coefficients = np.asarray(options.get("p", args[0] if args else ()))
        if coefficients.ndim > 1 or coefficients.size > MAX_COLUMNS:
            raise Refusal(f"np.polyval needs a flat list of at most {MAX_COLUMNS:,} coefficients")
    elif name not in (*_CONSTANT, *_TABLES, "column_stack", "array", "asarray"):
        operands = [*args, *options.values()]
        if name == "select":  # which takes lists of them
            operands = [item for x in operands for item in (x if isinstance(x, list) else [x])]
        check_pairing(*(np.asarray(_unwrapped(x)) for x in operands))


def _is_one_value(dtype: np.dtype[Any]) -> bool:
    """Whether a dtype holds a single number, or text of no fixed width."""
    return dtype.kind in "biufO" or not dtype.itemsize


def _delegate(name: str, *args: Any, **options: Any) -> Any:
    """Call ``np.<name>``, keeping missing rows missing. It may not write into an argument."""
    function = getattr(np, name)
    arguments = [*args, *options.values()]
    # NumPy takes the first argument after a function's inputs as the array to write into.
    inputs = function.nin if isinstance(function, np.ufunc) else _INPUTS.get(name, len(args))
    if "out" in options or "where" in options or len(args) > inputs:
        raise Refusal(
            f"np.{name} would write its result into one of the arguments. Remove the last one, "
            "or use pmin or pmax for several columns"
        )
    tables = [x for i, x in enumerate(args) if name in _CONSTANT or i in _TABLES.get(name, ())]
    if has_rows(tables + [x for key, x in options.items() if key in ("bins", "xp", "fp")]):
        raise Refusal(f"np.{name} needs fixed values there, not a column")
    _check_size(name, args, options)
    if name not in ("select", "invert", "array", "asarray") and not name.startswith("bitwise"):
        args = tuple(number(x) if is_rows(x) and is_logical(x) else x for x in args)
    result = function(*_unwrapped(list(args)), **{k: _unwrapped(x) for k, x in options.items()})
    result = np.asarray(result)
    if not has_rows(arguments):
        return result.tolist()
    if result.dtype.kind in "OU":
        return pd.Categorical(result)
    gaps = [unknown(x) for x in arguments if is_rows(x) and x.ndim == 1]
    if result.ndim > 1 or name in ("nan_to_num", "isnan", "isfinite", "fmin", "fmax"):
        return result
    missing = reduce(np.logical_or, gaps, np.zeros(len(result), dtype=bool))
    if result.dtype.kind == "b":
        return logical(result, missing)
    return np.where(missing, np.nan, result) if missing.any() else result


def numpy_function(name: str) -> Callable[..., Any] | None:
    """``np.<name>`` as a formula's function, or None if it does not work row by row."""
    function = getattr(np, name, None) if name in vars(np) else None
    elementwise = isinstance(function, np.ufunc) and function.nout == 1 and not function.signature
    return partial(_delegate, name) if elementwise or name in (*_ROWWISE, *_CONSTANT) else None


def astype(x: Any, dtype: Any) -> Any:
    """pandas' astype, to a type of number, bool, str or "category"."""
    kind = str(dtype).removeprefix("np.").lower()
    if kind == "category":
        return x if is_labelled(x) else as_factor(x).values
    if kind in ("str", "string", "object"):
        made = as_factor(x)
        return relabelled(made, [str(level) for level in made.levels])
    values = as_numeric(x)
    if kind.startswith("bool"):
        return negate(negate(values))
    if kind.startswith("float"):
        return rowwise(lambda v: v.astype(kind).astype(float), values)
    if not kind.startswith(("int", "uint")):
        raise Refusal(f"it cannot convert to {dtype!r}. Use float, int, bool or 'category'")
    return rowwise(lambda v: v.astype(np.int64) if np.isfinite(v).all() else np.trunc(v), values)


def _between(x: Any, left: Any, right: Any, inclusive: Any = "both") -> Any:
    if inclusive not in ("both", "neither", "left", "right"):
        raise Refusal("inclusive must be 'both', 'neither', 'left' or 'right'")
    above = OPERATORS[">=" if inclusive in ("both", "left") else ">"]
    below = OPERATORS["<=" if inclusive in ("both", "right") else "<"]
    return both(above(x, left), below(x, right))


def _clip(x: Any, lower: Any = None, upper: Any = None) -> Any:
    x = x if lower is None else rowwise(np.maximum, x, lower)
    return x if upper is None else rowwise(np.minimum, x, upper)


def _map(x: Any, arg: Any) -> Any:
    """pandas' map with a dictionary. A label that it lacks becomes missing."""
    if not isinstance(arg, dict):
        raise Refusal("map needs a dictionary, as in x.map({'a': 1, 'b': 2})")
    made = as_factor(x)
    place = dict(zip(positions_among(made, list(arg)), arg.values(), strict=True))
    mapped = [place.get(i) for i in range(len(made.levels))]
    if is_text(list(arg.values())):
        levels = list(dict.fromkeys(label for label in mapped if label is not None))
        one_to_one = isinstance(x, pd.Categorical) and len(levels) == len(mapped)
        return relabelled(made, mapped, levels if one_to_one else sorted(levels, key=str))
    if isinstance(x, pd.Categorical) and None not in mapped and len(set(mapped)) == len(mapped):
        return relabelled(made, mapped, mapped)  # as in pandas, renamed categories stay categories
    values = by_level(made, [np.nan if v is None else v for v in mapped], np.nan)
    if all(map(is_logical, arg.values())):
        return logical(values == 1, np.isnan(values))
    whole_numbers = all(type(v) is int for v in mapped) and not np.isnan(values).any()
    return values.astype(np.int64) if whole_numbers else values


def _item(x: Any, index: Any) -> Any:
    """x[index] in Python's way, counting from 0."""
    return subscript(x, index) if is_rows(x) else items(x)[whole(index, "a subscript")]


def _std(context: Context, x: Any, *, ddof: Any) -> float:
    return math.sqrt(_var(context, x, ddof=ddof))


def _var(context: Context, x: Any, *, ddof: Any = 0) -> float:
    return context.sample(x, na_rm=True).variance(scalar(ddof, "ddof"))


def _quantile(context: Context, x: Any, q: Any = 0.5) -> Any:
    return summaries.quantile(context, x, q, na_rm=True)


def _statistic(function: Callable[..., Any]) -> Callable[..., Any]:
    """One of R's statistics, skipping missing values as pandas does."""
    return lambda context, x: function(context, x, na_rm=True)


_STATISTICS: dict[str, Callable[..., Any]] = {
    **{name: _statistic(summaries.SUMMARIES[name]) for name in ("mean", "median", "min", "max")},
    "quantile": _quantile,
}
_NUMPY_STATISTICS: dict[str, Callable[..., Any]] = _STATISTICS | {
    "sum": _statistic(summaries.total),
    "std": partial(_std, ddof=0),
    "var": _var,
    "percentile": lambda context, x, q: _quantile(context, x, OPERATORS["/"](q, 100)),
}
PYTHON_SUMMARIES: dict[str, Callable[..., Any]] = {
    **{f".{name}": function for name, function in _STATISTICS.items()},
    **{f"np.{nan}{name}": f for name, f in _NUMPY_STATISTICS.items() for nan in ("", "nan")},
    ".std": partial(_std, ddof=1),
    "np.amin": _STATISTICS["min"],
    "np.amax": _STATISTICS["max"],
    "np.ptp": lambda context, x: float(np.ptp(context.sample(x, na_rm=True).values)),
    "np.average": lambda context, x, *, weights=1: summaries.weighted_mean(
        context, x, weights, na_rm=True
    ),
}
PYTHON: dict[str, Callable[..., Any]] = {
    ".abs": lambda x: rowwise(np.abs, x),
    ".astype": astype,
    ".between": _between,
    ".clip": _clip,
    ".isin": is_in,
    ".map": _map,
    ".round": lambda x, decimals=0: rowwise(lambda v: v.round(whole(decimals, "decimals")), x),
    "np.where": ifelse,
    "np.isin": is_in,
    "np.logical_and": both,
    "np.logical_or": either,
    "np.logical_xor": xor,
    "np.logical_not": negate,
    **{name: partial(astype, dtype=name) for name in TYPES if name != "str"},
    # The parser's names for [a, b], {a: b}, x[i] from 0, x[:, j] and x[:, j:k].
    "[]": lambda *values: list(values),
    "{}": lambda *pairs: dict(zip(pairs[::2], pairs[1::2], strict=True)),
    "[0": _item,
    "[:,": lambda x, j: columns_at(number(x), j),
    "[:,:": lambda x, start, stop: number(x)[:, start:stop],
}
