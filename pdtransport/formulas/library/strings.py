"""R's functions of text. Each works on the distinct labels, not on every row."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.formulas.library.factors import as_character
from pdtransport.formulas.values import (
    Refusal,
    as_text,
    by_level,
    check_lengths,
    flag,
    is_rows,
    items,
    logical,
    relabelled,
    whole,
)


def _column(x: Any) -> pd.Categorical:
    if not is_rows(x):
        raise Refusal("a function of text needs a column. Check the order of its arguments")
    return as_character(x)


def _text(x: Any, name: str) -> str:
    if not isinstance(x, str):
        raise Refusal(f"{name} must be one text, in quotes")
    return x


def _changed(x: Any, change: Callable[[str], str]) -> Any:
    """A column of text with ``change`` applied to each label."""
    texts = _column(x)
    return relabelled(texts, [change(text) for text in texts.categories])


def _tested(x: Any, test: Callable[[str], bool]) -> Any:
    """Whether each row's label passes ``test``; unknown where it is missing."""
    texts = _column(x)
    return logical(by_level(texts, [test(t) for t in texts.categories], False), texts.codes < 0)


def substr(x: Any, start: Any, stop: Any) -> Any:
    return _changed(x, lambda text: text[whole(start, "start", 1) - 1 : whole(stop, "stop", 0)])


def grepl(
    pattern: Any, x: Any, ignore_case: Any = False, perl: Any = False, fixed: Any = False
) -> Any:
    """R's grepl, with Python's regular expressions. A missing label does not match."""
    pattern = _text(pattern, "the pattern")
    texts = _column(x)
    flag(perl, "perl")  # only checked: Python's patterns are like Perl's in any case
    ignoring = flag(ignore_case, "ignore.case")
    if flag(fixed, "fixed"):
        pattern = re.escape(pattern)
        ignoring = False  # as in R
    elif re.search(r"\[:\w+:\]|\\[<>]", pattern):
        raise Refusal(r"patterns with [:alpha:] or \< are not supported. Write [A-Za-z] or \b")
    search = re.compile(pattern, re.IGNORECASE if ignoring else 0).search
    return by_level(texts, [bool(search(text)) for text in texts.categories], False)


def paste(*values: Any, sep: Any = " ") -> Any:
    """R's paste: the arguments as text, joined row by row."""
    check_lengths(*values)
    sep = _text(sep, "sep")
    if not any(map(is_rows, values)):
        lists = np.broadcast_arrays(*([as_text(item) for item in items(x)] for x in values))
        return np.squeeze([sep.join(parts) for parts in zip(*lists, strict=True)]).tolist()
    joined: Any = None
    for x in values:
        if is_rows(x):
            texts = as_character(x)
            piece: Any = by_level(texts, texts.categories.tolist(), "NA").astype(object)
        else:
            piece = as_text(items(x)[0])
        joined = piece if joined is None else joined + sep + piece
    return pd.Categorical(joined)


def nchar(x: Any) -> Any:
    texts = _column(x)
    return by_level(texts, [len(text) for text in texts.categories], np.nan)


STRINGS: dict[str, Callable[..., Any]] = {
    "tolower": lambda x: _changed(x, str.lower),
    "toupper": lambda x: _changed(x, str.upper),
    "trimws": lambda x: _changed(x, str.strip),
    "substr": substr,
    "nchar": nchar,
    "grepl": grepl,
    "startsWith": lambda x, prefix: _tested(x, lambda t: t.startswith(_text(prefix, "prefix"))),
    "endsWith": lambda x, suffix: _tested(x, lambda t: t.endswith(_text(suffix, "suffix"))),
    "paste": paste,
    "paste0": lambda *values: paste(*values, sep=""),
}
