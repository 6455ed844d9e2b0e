"""Making factors, and converting them to text and numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.errors import listing
from pdtransport.formulas.context import Context
from pdtransport.formulas.formulaic_api import hash_buckets
from pdtransport.formulas.library.contrasts import Contrast, contrast_of
from pdtransport.formulas.library.vectors import check_count
from pdtransport.formulas.values import (
    Factor,
    Refusal,
    as_text,
    by_level,
    coded,
    flag,
    is_labelled,
    is_missing,
    is_rows,
    is_text,
    items,
    plain,
    relabelled,
    rowwise,
    whole,
)

_GIVE_LEVELS = "Give the order with factor(x, levels = c(...))"


def as_factor(x: Any) -> Factor:
    """Any single column as a factor. Numbers get their distinct values as levels."""
    if isinstance(x, Factor):
        return x
    if isinstance(x, pd.Categorical):
        return Factor(x, unsettled="" if x.ordered else _depends_on_locale(x.categories.tolist()))
    if not is_rows(x) or x.ndim > 1:
        raise Refusal("a factor is made from one column")
    values = pd.Categorical(x)
    check_count(len(values.categories), "levels")
    levels = values.categories.tolist()
    first: dict[str, Any] = {}  # numbers that agree to 15 digits are one level
    merged = [first.setdefault(as_text(level), level) for level in levels]
    return Factor(relabelled(values, merged))


def _depends_on_locale(levels: list[Any]) -> str:
    """Why R might sort these levels otherwise on another computer; "" if it would not."""
    if not all(isinstance(level, str) for level in levels) or levels != sorted(levels):
        return ""
    keys = [[level.casefold() for level in levels]]
    keys.append(["".join(filter(str.isalnum, key)) for key in keys[0]])
    if all(map(str.isascii, levels)) and all(sorted(set(key)) == key for key in keys):
        return ""
    return (
        f"it depends on the order of {listing(levels)}, which R sorts differently from one "
        f"computer to another. {_GIVE_LEVELS}"
    )


def positions_among(x: Factor, wanted: Sequence[Any]) -> list[int]:
    """Where each wanted label is among the levels, by value or as R prints it; else -1."""
    place: dict[Any, int] = {plain(level): i for i, level in enumerate(x.levels)}
    place |= {text: i for i, text in enumerate(x.texts)}
    return [place.get(item, place.get(as_text(item), -1)) for item in wanted]


def with_levels(x: Factor, levels: Sequence[Any], complaint: str) -> Factor:
    """The same rows under the given levels; ``complaint`` has a {} for labels outside them."""
    old_codes = positions_among(x, levels)
    if len(set(old_codes) - {-1}) < len(old_codes) - old_codes.count(-1):
        raise Refusal("its levels list a label twice. List each once")
    place = {old: new for new, old in enumerate(old_codes)}
    used = np.flatnonzero(np.bincount(x.values.codes + 1)[1:]).tolist()
    old_levels = x.levels
    texts = x.texts
    if unlisted := [old_levels[i] for i in used if i not in place]:
        raise Refusal(complaint.format(listing(unlisted)))
    codes = by_level(x, [place.get(i, -1) for i in range(len(old_levels))], -1)
    pairs = list(zip(old_codes, levels, strict=True))
    values = coded(
        codes, [old_levels[i] if i >= 0 else level for i, level in pairs], x.values.ordered
    )
    return Factor(values, x.contrasts, tuple(texts[i] if i >= 0 else as_text(v) for i, v in pairs))


def _remembered(context: Context, x: Factor, drop: bool) -> Factor:
    """The levels found in the rows of the fit, so that new rows get the same codes."""
    kept = x.values.remove_unused_categories() if drop else x.values
    levels = context.learn(lambda: [plain(level) for level in kept.categories.tolist()])
    unseen = "the model never saw the level {}. Check the spelling, or leave those rows out"
    return replace(with_levels(x, levels, unseen), unsettled=x.unsettled)


def factor(
    context: Context,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = None,
    ordered: Any = None,
    *,
    contrasts: Any = None,
) -> Factor:
    """R's factor. Without ``levels``, it has those that occur in the fit's rows."""
    if isinstance(levels, Contrast):
        levels, contrasts = None, levels
    made = as_factor(x)
    if exclude is not None and not all(map(is_missing, items(exclude))):
        raise Refusal("exclude would make rows missing. Leave those rows out of the frame")
    if levels is None:
        made = _remembered(context, made, drop=True)
    else:
        unlisted = "levels does not list {}, so those rows would be missing. List every value"
        made = with_levels(made, items(levels), unlisted)
    is_ordered = made.values.ordered if ordered is None else flag(ordered, "ordered")
    if labels is not None:
        made = labelled(made, items(labels))
    values = made.values.as_ordered() if is_ordered else made.values.as_unordered()
    return replace(made, values=values, contrasts=contrast_of(contrasts))


def labelled(x: Factor, labels: list[Any]) -> Factor:
    """The factor with a new label for each level, or with one label and the levels' numbers."""
    count = len(x.levels)
    if len(labels) == 1 and count > 1:
        labels = [f"{as_text(labels[0])}{i + 1}" for i in range(count)]
    if len(labels) != count:
        raise Refusal(f"it has {count} levels but {len(labels)} labels. Give one for each level")
    if x.unsettled:
        raise Refusal(x.unsettled)
    return Factor(relabelled(x, labels, list(dict.fromkeys(labels))))


def ordered_factor(context: Context, x: Any, levels: Any = None, labels: Any = None) -> Factor:
    return factor(context, x, levels, labels, ordered=True)


def keep_factor(context: Context, x: Any) -> Factor:
    """A column as a factor with the fit's levels. What is a factor already keeps unused ones."""
    return _remembered(context, as_factor(x), drop=not isinstance(x, Factor))


def with_contrasts(
    context: Context,
    object: Any,
    contr: Any = None,
    how_many: Any = None,
    *,
    base: Any = None,
    levels: Any = None,
    contrasts: Any = None,
    spans_intercept: Any = True,
) -> Factor:
    """R's and formulaic's C(): a factor that carries a choice of contrasts."""
    if isinstance(how_many, list):  # Python's C(x, contrasts, levels)
        levels, how_many = how_many, None
    made = keep_factor(context, object) if levels is None else factor(context, object, levels)
    chosen = contrast_of(contrasts if contr is None else contr) or made.contrasts
    if base is not None or how_many is not None:
        chosen = chosen or Contrast("poly" if made.values.ordered else "treatment")
        chosen = replace(
            chosen,
            position=chosen.position if base is None else whole(base, "base", 1),
            columns=None if how_many is None else whole(how_many, "how.many", 1),
        )
    # A factor that formulaic is told does not span the intercept keeps every level.
    return replace(made, contrasts=chosen if flag(spans_intercept, "spans_intercept") else None)


def hashed(
    context: Context, x: Any, levels: Any, contrasts: Any = None, *, spans_intercept: Any = False
) -> Factor:
    """formulaic's ``hashed``: a factor that sorts the labels into at most ``levels`` buckets."""
    labels = as_factor(x)
    buckets = relabelled(labels, hash_buckets(labels.levels, whole(levels, "levels", 1)))
    return with_contrasts(context, buckets, contrasts, spans_intercept=spans_intercept)


def relevel(context: Context, x: Any, ref: Any) -> Factor:
    """R's relevel: ``ref`` comes first. A number is a label if it can be, or else a position."""
    made = keep_factor(context, x)
    levels = made.levels
    (ref,) = items(ref)[:1]
    first = positions_among(made, [ref])[0]
    unsettled = made.unsettled
    if type(ref) in (int, float) and ref in range(1, len(levels) + 1):
        if first < 0:
            first = int(ref) - 1
        elif first != ref - 1:
            unsettled = f"ref = {ref} could be a label or, as in R, a position. Put it in quotes"
    if first < 0:
        raise Refusal(f"ref = {ref!r} is not among the levels {listing(made.texts)}")
    order = [plain(level) for level in (levels[first], *levels[:first], *levels[first + 1 :])]
    return replace(with_levels(made, order, "{}"), contrasts=None, unsettled=unsettled)


def interaction(
    context: Context, *values: Any, drop: Any = False, sep: Any = ".", lex_order: Any = False
) -> Factor:
    """R's interaction: a factor with a level for each combination of the arguments' levels."""
    factors = [
        keep_factor(replace(context, call=f"{context.call}[{i + 1}]"), x)
        for i, x in enumerate(values)
    ]
    check_count(math.prod(len(crossed.levels) for crossed in factors), "levels")
    step = 1 if flag(lex_order, "lex.order") else -1  # by default the first varies fastest
    codes = np.zeros(len(factors[0].values), dtype=np.int64)
    for crossed in factors[::step]:
        codes = codes * len(crossed.levels) + crossed.values.codes
    codes[np.any([crossed.values.codes < 0 for crossed in factors], axis=0)] = -1
    cells = itertools.product(*(crossed.texts for crossed in factors[::step]))
    labels = [as_text(sep).join(cell[::step]) for cell in cells]
    if len(set(labels)) < len(labels):
        raise Refusal("two combinations get the same label. Choose another sep")
    made = Factor(coded(codes, labels), unsettled=max(crossed.unsettled for crossed in factors))
    return _remembered(context, made, flag(drop, "drop"))


def as_character(x: Any) -> Any:
    """R's as.character: a column as a Categorical of text, or a constant as text."""
    if not is_rows(x):
        texts = [item if is_missing(item) else as_text(item) for item in items(x)]
        return texts if isinstance(x, list) else texts[0]
    made = Factor(x) if isinstance(x, pd.Categorical) else as_factor(x)
    return relabelled(made, made.texts)


def as_numeric(x: Any) -> Any:
    """R's as.numeric: a factor gives its codes from 1, and text the numbers that it spells."""
    if isinstance(x, Factor):
        if x.unsettled:
            raise Refusal(x.unsettled)
        return by_level(x, range(1, len(x.levels) + 1), np.nan)
    if is_labelled(x):
        x = x.remove_unused_categories()
        return by_level(x, [_spelled_number(level) for level in x.categories], np.nan)
    if is_text(x):
        return np.squeeze([_spelled_number(item) for item in items(x)]).tolist()
    return rowwise(lambda v: v * 1.0, x)


def _spelled_number(label: Any) -> float:
    try:
        return float(label)
    except (TypeError, ValueError):
        raise Refusal(
            f"the text {label!r} is no number. For a factor's codes, write as.numeric(factor(x))"
        ) from None


FACTORS: dict[str, Callable[..., Any]] = {
    "factor": factor,
    "as.factor": lambda context, x, contrasts=None, *, levels=None: with_contrasts(
        context, x, contrasts, levels=levels
    ),
    "ordered": ordered_factor,
    "as.ordered": lambda context, x: ordered_factor(context, x),
    "droplevels": lambda context, x: factor(context, x),
    "C": with_contrasts,
    "hashed": hashed,
    "relevel": relevel,
    "interaction": interaction,
    "as.character": as_character,
    "as.numeric": as_numeric,
    "as.double": as_numeric,
    "as.integer": lambda x: rowwise(lambda v: np.trunc(v) + 0.0, as_numeric(x)),
}
