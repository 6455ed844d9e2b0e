"""Arithmetic, comparison and logic, with R's three truth values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import listing
from pdtransport.formulas.library.factors import as_character, positions_among
from pdtransport.formulas.library.vectors import span
from pdtransport.formulas.values import (
    INTEGER_LIMIT,
    Factor,
    Refusal,
    as_text,
    by_level,
    categories,
    check_lengths,
    is_labelled,
    is_logical,
    is_missing,
    is_rows,
    is_text,
    items,
    logical,
    number,
    relabelled,
    rowwise,
    unknown,
)


def add(x: Any, y: Any = 0) -> Any:
    return rowwise(np.add, x, y)


def subtract(x: Any, y: Any = None) -> Any:
    return rowwise(np.negative, x) if y is None else rowwise(np.subtract, x, y)


def _in_floats(function: Callable[..., Array], x: Any, y: Any) -> Any:
    """An operation done in floats, since whole numbers overflow and give 0 for a division by 0."""
    return rowwise(lambda a, b: function(a.astype(float, copy=False), b), x, y)


def multiply(x: Any, y: Any) -> Any:
    """x * y. Two small whole constants give a whole one, which can serve as a subscript."""
    product = _in_floats(np.multiply, x, y)
    whole = isinstance(x, int) and isinstance(y, int) and abs(product) < INTEGER_LIMIT
    return int(product) if whole else product


def _check_comparable(x: Any, y: Any) -> None:
    """Refuse text beside a number: the label '1' and 1 are likelier a slip than meant."""
    if isinstance(x, Factor) or isinstance(y, Factor) or is_text(x) == is_text(y):
        return
    if not np.all(unknown(y if is_text(x) else x)):
        raise Refusal("it compares text with a number. Add or remove the quotes")


def _unlabelled(x: Any) -> Any:
    """Categories whose labels are numbers, as those numbers."""
    if isinstance(x, pd.Categorical):
        return by_level(x, [float(level) for level in x.categories], np.nan)
    return x


def _needs_text(x: Any, y: Any) -> bool:
    """Whether R would compare the two sides as text."""
    return any(isinstance(v, Factor) or is_text(v) for v in (x, y))


def _text_codes(x: Any, y: Any) -> list[Any]:
    """A number for each label, equal where the texts are."""
    texts = [as_character(x), as_character(y)]
    every = [t for v in texts for t in (v.categories if is_rows(v) else items(v))]
    place = {t: np.nan if is_missing(t) else float(i) for i, t in enumerate(every)}
    return [
        by_level(v, [place[t] for t in v.categories], np.nan)
        if is_rows(v)
        else np.squeeze([place[t] for t in items(v)]).tolist()
        for v in texts
    ]


def _ranks(x: Any, y: Any) -> list[Any]:
    """Both sides as positions among the levels of an ordered factor."""
    scale = next((v for v in (x, y) if is_labelled(v) and categories(v).ordered), None)
    if scale is None:
        raise Refusal(
            "text and unordered categories have no order to compare by. List the levels with "
            "%in%, or write factor(x, levels = c(...), ordered = TRUE)"
        )
    scale = scale if isinstance(scale, Factor) else Factor(scale)
    if scale.unsettled:
        raise Refusal(scale.unsettled)

    def rank(v: Any) -> Any:
        if is_labelled(v) and categories(v).categories.tolist() == scale.levels:
            return by_level(v, range(len(scale.levels)), np.nan)
        if is_rows(v) or (position := positions_among(scale, items(v))[0]) < 0:
            raise Refusal(f"it compares with what is not among the levels {listing(scale.texts)}")
        return position

    return [rank(x), rank(y)]


def _compare(function: Callable[..., Array], x: Any, y: Any) -> Any:
    """A comparison, unknown where a side is missing. Only ordered labels can be ranked."""
    check_lengths(x, y)
    if function in (np.equal, np.not_equal):
        _check_comparable(x, y)
        x, y = _text_codes(x, y) if _needs_text(x, y) else (_unlabelled(x), _unlabelled(y))
    elif any(is_labelled(v) or is_text(v) for v in (x, y)):
        if not any(map(is_labelled, (x, y))):
            _check_comparable(x, y)
        x, y = _ranks(x, y)
    return rowwise(lambda a, b: logical(function(a, b), np.isnan(a) | np.isnan(b)), x, y)


def is_in(x: Any, values: Any) -> Any:
    """R's %in%. It is never unknown: a missing value is in the list only if the list has NA."""
    if is_rows(values) and not is_rows(x):
        raise Refusal("the column must come first, as in x %in% c(1, 2)")
    if is_rows(values):
        raise Refusal("%in% needs fixed values on its right. To compare two columns, write ==")
    listed = [item for item in items(values) if not is_missing(item)]
    with_missing = len(listed) < len(items(values))
    if listed:
        _check_comparable(x, listed)
    if not _needs_text(x, listed):
        return rowwise(lambda v: np.isin(v, listed) | (np.isnan(v) & with_missing), _unlabelled(x))
    texts, wanted = as_character(x), {as_text(item) for item in listed}
    if not is_rows(texts):
        return np.squeeze([text in wanted for text in items(texts)]).tolist()
    return by_level(texts, [text in wanted for text in texts.categories], with_missing)


def truth(x: Any) -> Any:
    """The value as it stands, if it can serve as a condition."""
    if is_labelled(x) or is_text(x):
        raise Refusal("a condition needs TRUE/FALSE or 0/1, not labels. Compare them: x == 'yes'")
    return x


def negate(x: Any) -> Any:
    return rowwise(lambda v: logical(v == 0, np.isnan(v)), truth(x))


def _all_known(*conditions: Any) -> bool:
    """Whether each is one column of truth values, none of them unknown."""
    return all(isinstance(x, np.ndarray) and x.ndim == 1 and is_logical(x) for x in conditions)


def both(x: Any, y: Any) -> Any:
    """x & y: false if either is false, and otherwise unknown if either is unknown."""
    if _all_known(x, y):
        return x & y

    def kleene(a: Array, b: Array) -> Any:
        possible = (a != 0) & (b != 0)
        return logical(possible, possible & (np.isnan(a) | np.isnan(b)))

    return rowwise(kleene, truth(x), truth(y))


def either(x: Any, y: Any) -> Any:
    """x | y: true if either is true, and otherwise unknown if either is unknown."""
    return x | y if _all_known(x, y) else negate(both(negate(x), negate(y)))


def xor(x: Any, y: Any) -> Any:
    return _compare(np.not_equal, negate(x), negate(y))


def between(x: Any, left: Any, right: Any) -> Any:
    return both(_compare(np.greater_equal, x, left), _compare(np.less_equal, x, right))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """R's ifelse: ``yes`` where the test holds, ``no`` where it fails, and else missing."""
    check_lengths(test, yes, no)
    if isinstance(yes, Factor) or isinstance(no, Factor):
        raise Refusal("R's ifelse would give a factor's codes. Put as.character() around it")
    if not is_rows(test) and (is_rows(yes) or is_rows(no)):
        raise Refusal("the condition of ifelse must have a value for each row")
    if is_text(yes) or is_text(no):
        return _choose_text(truth(test), as_character(yes), as_character(no))
    logic = all(is_logical(v) or is_missing(v) for v in (yes, no))

    def choose(condition: Array, a: Array, b: Array) -> Any:
        chosen, unsure = np.where(condition != 0, a, b), np.isnan(condition)
        chosen = np.where(unsure, np.nan, chosen) if unsure.any() else chosen
        return logical(chosen != 0, np.isnan(chosen)) if logic else chosen

    return rowwise(choose, truth(test), _unlabelled(yes), _unlabelled(no))


def _choose_text(test: Any, yes: Any, no: Any) -> Any:
    """ifelse between two texts, each a column or a constant."""
    if not is_rows(test):
        return yes if test else no
    sides = [v.categories.tolist() if is_rows(v) else items(v) for v in (yes, no)]
    levels = sorted({text for side in sides for text in side if not is_missing(text)})
    a, b = (
        relabelled(v, side, levels).codes
        if is_rows(v)
        else (-1 if is_missing(side[0]) else levels.index(side[0]))
        for v, side in zip((yes, no), sides, strict=True)
    )
    codes = np.where(unknown(test), -1, np.where(number(test) != 0, a, b))
    return pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(levels))


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": add,
    "-": subtract,
    "*": multiply,
    "/": partial(_in_floats, np.divide),
    "^": partial(_in_floats, np.power),
    "%%": partial(_in_floats, np.mod),
    "%": partial(_in_floats, np.mod),
    "%/%": partial(_in_floats, np.floor_divide),
    "//": partial(_in_floats, np.floor_divide),
    ":": span,
    "==": partial(_compare, np.equal),
    "!=": partial(_compare, np.not_equal),
    "<": partial(_compare, np.less),
    "<=": partial(_compare, np.less_equal),
    ">": partial(_compare, np.greater),
    ">=": partial(_compare, np.greater_equal),
    "%in%": is_in,
    "in": is_in,
    "not in": lambda x, y: negate(is_in(x, y)),
    "!": negate,
    "&": both,
    "|": either,
}
