"""Lists of fixed values, such as knots and breaks, and picking from them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.limits import MAX_ITEMS, excess
from pdtransport.formulas.values import (
    INTEGER_LIMIT,
    Refusal,
    Subset,
    as_text,
    flag,
    is_logical,
    is_missing,
    is_rows,
    is_text,
    items,
    number,
    scalar,
    unknown,
    whole,
)

_STEP_ROUNDING = 1e-10  # a sequence that misses its end by this share of a step reaches it, as in R


def check_count(count: float, what: str = "values") -> None:
    """Refuse a list or a set of levels that would be too long, before it is made."""
    if not count <= MAX_ITEMS:
        raise Refusal(f"it would make more than {MAX_ITEMS:,} {what}. Ask for fewer")


def as_vector(x: Any) -> Any:
    """R's as.vector, which takes a matrix of one column, as from scale, to a plain column."""
    if is_rows(x) and _matrix(x).shape[1] > 1:
        raise Refusal("it would put several columns end to end. Pick one, as in x[, 1]")
    return x.ravel() if isinstance(x, np.ndarray) else x


def diff(x: Any) -> Any:
    if is_rows(x):
        raise Refusal(
            "diff depends on the rows' order, which has no meaning. Compute it beforehand"
        )
    return np.diff(number(items(x))).squeeze().tolist()


def combine(*values: Any) -> Any:
    """R's c(): one flat list, which is all text if any of it is."""
    if len(values) == 1 and is_rows(values[0]):
        return as_vector(values[0])
    flat = [item for x in values if x is not None for item in items(x)]
    check_count(len(flat))
    return [v if is_missing(v) else as_text(v) for v in flat] if is_text(flat) else flat


def span(x: Any, y: Any) -> list[Any]:
    """R's a:b inside a function."""
    if is_rows(x) or is_rows(y):
        raise Refusal("inside a function, a:b counts from a to b. For a product, write a * b")
    return sequence(x, y)


def sequence(from_: Any = None, to: Any = None, by: Any = None, length_out: Any = None) -> Any:
    """R's seq, by a step or by a length. It gives whole numbers where it can."""
    if length_out is not None:
        count = math.ceil(scalar(length_out, "length.out"))
        check_count(count)
        if from_ is not None and to is not None:
            if by is not None:
                raise Refusal("seq takes by or length.out, not both")
            return np.linspace(scalar(from_, "from"), scalar(to, "to"), count).tolist()
        steps = np.arange(count) * (1 if by is None else scalar(by, "by"))
        if to is not None:
            return (scalar(to, "to") - steps[::-1]).tolist()
        return ((1 if from_ is None else scalar(from_, "from")) + steps).tolist()
    if to is None and by is None:
        from_, to = 1, from_
    first, last = (
        scalar(1 if from_ is None else from_, "from"),
        scalar(1 if to is None else to, "to"),
    )
    step = math.copysign(1, last - first) if by is None else scalar(by, "by")
    if step == 0 or (last - first) / step < 0:
        raise Refusal("seq's step never leads from its start to its end. Check by")
    check_count((last - first) / step)
    values = first + np.arange(math.floor((last - first) / step + _STEP_ROUNDING) + 1) * step
    values = np.minimum(values, last) if step > 0 else np.maximum(values, last)
    small = max(abs(first), abs(last)) < INTEGER_LIMIT
    return (values.astype(int) if small and not (values % 1).any() else values).tolist()


def repeat(x: Any, times: Any = 1, *, each: Any = 1) -> list[Any]:
    """R's rep: each item ``each`` times, and then the list, or each item, ``times`` times."""
    listed = items(x)
    every = whole(each, "each", 0)
    counts = [whole(count, "times", 0) for count in items(times)]
    check_count(len(listed) * every * max(*counts, 1))
    listed = [item for item in listed for _ in range(every)]
    if len(counts) == 1:
        return listed * counts[0]
    return [item for item, count in zip(listed, counts, strict=True) for _ in range(count)]


def sort(x: Any, decreasing: Any = False) -> list[Any]:
    return sorted(number(items(x)).tolist(), reverse=flag(decreasing, "decreasing"))


def _picked(index: Any, length: int) -> list[int]:
    """R's subscripts as positions from 0. R counts from 1, and a minus sign leaves out."""
    if any(isinstance(i, bool | str) for i in items(index)):
        raise Refusal("a subscript must be a position, as in [2]")
    wanted = [whole(i, "a subscript") for i in items(index)]
    if all(-length <= i < 0 for i in wanted):
        return sorted(set(range(length)) - {-i - 1 for i in wanted})
    if not all(0 < i <= length for i in wanted):
        raise Refusal(f"a subscript must lie between 1 and {length}")
    return [i - 1 for i in wanted]


def subscript(x: Any, index: Any) -> Any:
    """x[index]: items of a list by position, or the rows of a column where a condition holds."""
    if not is_rows(x):
        listed = items(x)
        picked = [listed[i] for i in _picked(index, len(listed))]
        return picked[0] if len(picked) == 1 else picked
    if not (is_rows(index) and is_logical(index)):
        raise Refusal("a row cannot be picked by position, because the rows' order has no meaning")
    unsure = unknown(index)
    return Subset(np.where(unsure, np.nan, number(x)), (number(index) == 1) | unsure)


def _matrix(x: Any) -> Array:
    """One or more columns as (rows, columns)."""
    if not is_rows(x):
        raise Refusal("it needs columns, not fixed values")
    return number(x).reshape(len(number(x)), -1)


def _columns(x: Any, index: Any) -> Array:
    """R's x[, index]."""
    picked = _picked(index, _matrix(x).shape[1])
    return columns_at(_matrix(x), picked[0] if len(picked) == 1 else picked)


def columns_at(matrix: Array, positions: Any) -> Array:
    """One column of (rows, columns), or a list of them, counting from 0."""
    if too_much := excess(len(matrix), np.size(positions)):
        raise Refusal(f"it would make {too_much}. Ask for fewer")
    return matrix[:, positions]


def cbind(*values: Any) -> Array:
    """R's cbind, (rows, columns). A constant is repeated down the rows."""
    rows = next((len(number(x)) for x in values if is_rows(x)), None)
    if rows is None:
        raise Refusal("cbind needs a column")
    parts = [number(x) if is_rows(x) else np.full(rows, scalar(x, "a constant")) for x in values]
    return np.column_stack(parts).astype(float)


def row_sums(x: Any, na_rm: Any = False) -> Array:
    return (np.nansum if flag(na_rm, "na.rm") else np.sum)(_matrix(x), axis=1)


def row_means(x: Any, na_rm: Any = False) -> Array:
    return row_sums(x, na_rm) / (~np.isnan(_matrix(x))).sum(axis=1)


VECTORS: dict[str, Callable[..., Any]] = {
    "c": combine,
    "as.vector": as_vector,
    "diff": diff,
    "seq": sequence,
    "seq_len": lambda length_out: sequence(length_out=length_out),
    "rep": repeat,
    "rev": lambda x: items(x)[::-1],
    "sort": sort,
    "unique": lambda x: list(dict.fromkeys(items(x))),
    "unname": lambda obj: obj,
    "cbind": cbind,
    "rowSums": row_sums,
    "rowMeans": row_means,
    # The parser's names for x[i] and x[, j].
    "[": subscript,
    "[,": _columns,
}
