"""The distribution that each covariate is given in the rows that stand for a published table."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, weighted_moments
from pdtransport.errors import TransportError
from pdtransport.study.reading.columns import Column

DISCRETE = "discrete"  # the name of a margin on the trial's own values
_FEWEST_ROWS = 4  # of a level that the table has, so that the tilt has rows to weigh


def _normal(p: Array, mean: float, sd: float) -> Array:
    from scipy import stats

    return np.asarray(stats.norm.ppf(p, mean, sd))


def _lognormal(p: Array, mean: float, sd: float) -> Array:
    from scipy import stats

    log_variance = math.log1p((sd / mean) ** 2)
    median = mean * math.exp(-log_variance / 2)
    return np.asarray(stats.lognorm.ppf(p, math.sqrt(log_variance), scale=median))


def _gamma(p: Array, mean: float, sd: float) -> Array:
    from scipy import stats

    return np.asarray(stats.gamma.ppf(p, (mean / sd) ** 2, scale=sd**2 / mean))


def _with_square(x: Array) -> list[Array]:
    """The sufficient statistics of a normal distribution."""
    return [x, (x - x.mean()) ** 2]


class MarginFamily(NamedTuple):
    """A family of continuous distributions with two parameters."""

    # Its quantiles at some probabilities, given a mean and an SD.
    quantiles: Callable[[Array, float, float], Array]
    # The sufficient statistics of its location and of its spread. Tilting a member of the family
    # by them gives another member.
    statistics: Callable[[Array], list[Array]]
    positive: bool


FAMILIES = {
    "normal": MarginFamily(_normal, _with_square, positive=False),
    "lognormal": MarginFamily(_lognormal, lambda x: _with_square(np.log(x)), positive=True),
    "gamma": MarginFamily(_gamma, lambda x: [x, np.log(x)], positive=True),
}


@dataclass(frozen=True)
class Margin:
    """One covariate, in the trial and in the rows that stand for the table."""

    family: str  # a key of ``FAMILIES``, or ``DISCRETE``
    in_trial: Array  # (trial rows,): numbers, or the codes of labels
    values: Array  # (stand-in rows,): numbers or codes, in ascending order and equally likely
    column: Column  # ``values`` as a formula reads them, which may be rounded
    nominal: bool = False  # it has more than two labels, and they have no order

    @property
    def name(self) -> str:
        return self.column.name


def midpoints(count: int) -> Array:
    """The middles of ``count`` equal parts of the interval from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def continuous_margin(
    name: str,
    family: str,
    in_trial: Array,
    v: Array,
    count: int,
    *,
    mean: float | None,
    sd: float | None,
    median: float | None,
) -> Margin:
    """``count`` quantiles of the family's member with the table's mean, or else median, and SD.

    What the table lacks is the trial's, whose rows have the weights ``v``. For a positive family,
    it is the trial's SD relative to its mean that stands in.
    """
    quantiles, _, positive = FAMILIES[family]
    trial_mean, variance = weighted_moments(in_trial, v)
    centre = next(x for x in (mean, median, trial_mean) if x is not None)
    if positive and (centre <= 0 or trial_mean <= 0 or in_trial.min() < 0):
        raise TransportError(
            f"A {family} margin is positive, but {name!r} is not: it goes down to "
            f"{in_trial.min():g} in the trial, and lies around {centre:g} in the table. Remove "
            "it from margins."
        )
    if sd is None and family == "lognormal" and in_trial.min() > 0:
        sd = centre * math.sqrt(math.expm1(weighted_moments(np.log(in_trial), v)[1]))
    elif sd is None:
        sd = math.sqrt(variance) * (centre / trial_mean if positive else 1)
    if not sd > 0:
        raise TransportError(f"{name!r} is constant in the trial. Remove it from the formulas.")
    values = quantiles(midpoints(count), centre, sd)
    if positive and mean is None and median is not None:
        values *= median / np.median(values)
    return Margin(family, in_trial, values, Column(name, values))


def discrete_margin(
    column: Column, in_trial: Array, shares: Array, count: int, nominal: bool
) -> Margin:
    """A margin of ``count`` rows on the trial's own values.

    ``column`` and ``in_trial`` are on the trial's rows. ``shares`` has the table's share of each
    distinct value, in ascending order.
    """
    distinct, examples = np.unique(in_trial, return_index=True)
    shares = np.where(shares > 0, np.maximum(shares, _FEWEST_ROWS / count), 0)
    levels = np.searchsorted(np.cumsum(shares) / shares.sum(), midpoints(count))
    return Margin(DISCRETE, in_trial, distinct[levels], column.take(examples[levels]), nominal)
