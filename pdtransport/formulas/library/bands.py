"""R's cut: numbers to bands."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import counted
from pdtransport.formulas.context import Context
from pdtransport.formulas.library.factors import labelled
from pdtransport.formulas.library.vectors import check_count
from pdtransport.formulas.values import Factor, Refusal, coded, flag, is_rows, items, number, whole

_MARGINS_IN_RANGE = 1000  # R moves the outer breaks out by a thousandth of the range
_MOST_DIGITS = 12  # that R tries in the name of a band


def cut(
    context: Context,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    dig_lab: Any = 3,
    ordered_result: Any = False,
) -> Any:
    """R's cut: a factor of bands, or their numbers if ``labels`` is FALSE.

    ``breaks`` are the edges, or how many equal bands to make of the range in the fit's rows.
    """
    values = number(x)
    right = flag(right, "right")
    closed = flag(include_lowest, "include.lowest")
    if not is_rows(x) or values.ndim > 1:
        raise Refusal("cut needs one column of numbers")
    if len(items(breaks)) == 1:
        count = whole(breaks, "the number of bands", 2)
        check_count(count, "bands")
        low, high = context.learn(lambda: _range(context, x))
        edges = np.linspace(low, high, count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / _MARGINS_IN_RANGE
        bands = pd.cut(np.array([low, high]), count, right=right).categories
    else:
        edges = np.sort(number(items(breaks)))
        if not (np.diff(edges) > 0).all():
            raise Refusal(
                "its breaks are not all different. Use fewer, or put unique() around them"
            )
        bands = pd.cut(edges[:1], edges.tolist(), right=right).categories
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if closed:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    codes[codes == len(edges) - 1] = -1
    outside = int(np.count_nonzero((codes < 0) & ~np.isnan(values)))
    if outside and not context.allows_missing:
        advice = "" if closed else ", or add include.lowest = TRUE"
        raise Refusal(
            f"its breaks, from {edges[0]:g} to {edges[-1]:g}, leave {counted(outside, 'row')} in "
            f"no band. Widen them with -Inf and Inf{advice}"
        )
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1)
    names = _close([str(band) for band in bands], right, closed)
    spellings = _close(_spellings(edges, right, whole(dig_lab, "dig.lab", 1)), right, closed)
    made = Factor(coded(codes, names), spellings=tuple(spellings))
    if labels is not None:
        if len(items(labels)) != len(names):
            raise Refusal(f"its breaks make {len(names)} bands. Give one label for each")
        made = labelled(made, items(labels))
    if flag(ordered_result, "ordered_result"):
        return Factor(made.values.as_ordered(), spellings=made.spellings)
    return made


def _range(context: Context, x: Any) -> list[float]:
    values = context.sample(x, na_rm=True).values
    if not 0 < np.ptp(values) < np.inf:
        raise Refusal("cut needs finite values that vary, or else the breaks themselves")
    return [float(values.min()), float(values.max())]


def _spellings(edges: Array, right: bool, digits: int) -> list[str]:
    """The bands as R names them: with the fewest digits that tell the breaks apart."""
    for shown in range(digits, max(digits, _MOST_DIGITS) + 1):
        texts = [f"{edge + 0.0:.{shown}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if texts[0] == "-Inf" and texts[-1] == "Inf":
        texts[-1] = " Inf"  # R pads it to the width of -Inf
    return [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(texts)]


def _close(names: list[str], right: bool, closed: bool) -> list[str]:
    """The bands' names, with a square bracket at the outer end if include.lowest closed it."""
    if not closed:
        return names
    return ["[" + names[0][1:], *names[1:]] if right else [*names[:-1], names[-1][:-1] + "]"]
