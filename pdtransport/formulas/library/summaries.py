"""R's statistics of a column. Each gives a constant, which is kept for new rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdtransport.formulas.context import Context, Sample
from pdtransport.formulas.values import Refusal, flag, items, number, rowwise, scalar, whole

_PROBABILITY_ROUNDING = 1e-14  # by which a computed probability may lie outside 0 to 1
_MAD_TO_SD = 1.4826  # R's constant, which makes mad estimate a normal SD


def mean(context: Context, x: Any, trim: Any = 0, na_rm: Any = False) -> float:
    """R's mean, without the floor(n * trim) smallest and as many largest values."""
    sample = context.sample(x, na_rm)
    share = scalar(trim, "trim")
    if share <= 0:
        return sample.mean()
    if share >= 0.5:
        return sample.median()
    order = np.argsort(sample.values)
    cut = math.floor(sample.size * share)
    counts = np.ones(len(order)) if sample.counts is None else sample.counts[order]
    kept = np.diff(np.clip(np.cumsum(counts), cut, sample.size - cut), prepend=cut)
    return Sample(sample.values[order], kept).where(kept > 0).mean()


def weighted_mean(context: Context, x: Any, w: Any, *, na_rm: Any = False) -> float:
    """sum(w x) / sum(w), over the rows where x is known."""
    weights = rowwise(lambda x, w: np.where(np.isnan(x), np.nan, w), x, w)
    products = rowwise(np.multiply, x, w)
    return total(context, products, na_rm=na_rm) / total(context, weights, na_rm=na_rm)


def median(context: Context, x: Any, na_rm: Any = False) -> float:
    return context.sample(x, na_rm).median()


def variance(context: Context, x: Any, *, na_rm: Any = False) -> float:
    if np.ndim(x) > 1:
        raise Refusal("var takes one column at a time")
    return context.sample(x, na_rm).variance()


def sd(context: Context, x: Any, na_rm: Any = False) -> float:
    return math.sqrt(context.sample(x, na_rm).variance())


def quantile(
    context: Context,
    x: Any,
    probs: Any = None,
    na_rm: Any = False,
    names: Any = True,
    type: Any = 7,
) -> Any:
    """R's quantile: one number, or a list for several probabilities."""
    flag(names, "names")  # only checked: in R it changes no value
    shares = np.linspace(0, 1, 5) if probs is None else number(items(probs))
    if not ((shares > -_PROBABILITY_ROUNDING) & (shares < 1 + _PROBABILITY_ROUNDING)).all():
        raise Refusal("a quantile's probabilities must lie between 0 and 1, as in 0.75")
    if (kind := whole(type, "type", 1)) > 9:
        raise Refusal("a quantile's type is a number from 1 to 9")
    quantiles = context.sample(x, na_rm).quantiles(shares.clip(0, 1), kind).tolist()
    return quantiles[0] if len(quantiles) == 1 else quantiles


def iqr(context: Context, x: Any, na_rm: Any = False, type: Any = 7) -> float:
    low, high = quantile(context, x, [0.25, 0.75], na_rm, type=type)
    return high - low


def mad(
    context: Context, x: Any, center: Any = None, constant: Any = _MAD_TO_SD, na_rm: Any = False
) -> float:
    """R's mad: constant * median(|x - center|), about the median by default."""
    sample = context.sample(x, na_rm)
    middle = sample.median() if center is None else scalar(center, "center")
    distances = Sample(np.abs(sample.values - middle), sample.counts)
    return scalar(constant, "constant") * distances.median()


def minimum(context: Context, *values: Any, na_rm: Any = False) -> float:
    return min(float(context.sample(x, na_rm).values.min()) for x in values)


def maximum(context: Context, *values: Any, na_rm: Any = False) -> float:
    return max(float(context.sample(x, na_rm).values.max()) for x in values)


def extremes(context: Context, *values: Any, na_rm: Any = False) -> list[float]:
    return [minimum(context, *values, na_rm=na_rm), maximum(context, *values, na_rm=na_rm)]


def total(context: Context, *values: Any, na_rm: Any = False) -> float:
    samples = [context.sample(x, na_rm) for x in values]
    return sum(sample.total(sample.values) for sample in samples)


SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": mean,
    "weighted.mean": weighted_mean,
    "median": median,
    "var": variance,
    "sd": sd,
    "quantile": quantile,
    "IQR": iqr,
    "mad": mad,
    "min": minimum,
    "max": maximum,
    "range": extremes,
    "sum": total,
}
