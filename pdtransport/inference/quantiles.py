"""Quantiles of a time to event: where a curve of risks, and its pointwise limits, reach a level.

The curve itself is known at every event time. Its limits cost a pass over the rows for each time,
so they are computed at a spread of times, and then wherever they may be about to cross.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.curves import Curves

_ON_THE_LEVEL = 1.5e-8  # a risk this near to a probability lies on it, as in R's quantile.survfit
_SPREAD = 32  # times at which the limits are first computed
_FOR_A_CROSSING = 64  # times added for one limit and probability in each later round, at most
# A limit's distance from the curve is taken to lie between those at the nearest computed times on
# either side, give or take this share.
_SLACK = 0.15


class Quantiles(Curves):
    """The table of quantiles and their differences, whose last axis is the probability."""


class Limits(NamedTuple):
    """The pointwise limits of the arms' risks, each arm at times of its own."""

    interval: Array  # (2, subgroups, times, arms)
    correlation: Array  # of the arms' risks, (subgroups, times, arms, arms)


@dataclass
class RiskCurve:
    """One arm's risk in one subgroup at each of its event times, with the limits known so far."""

    times: Array  # (times,)
    risk: Array  # (times,), which need not rise at every step
    end: float  # of its follow-up
    limits: Array = field(init=False)  # (2, times), with NaN where they are not yet computed

    def __post_init__(self) -> None:
        self.limits = np.full((2, len(self.times)), np.nan)

    def place_of(self, prob: float) -> int:
        """The first place at which the risk reaches a probability; past the last if it does not."""
        return _first(self.risk >= prob - _ON_THE_LEVEL)

    def passes(self, prob: float) -> bool:
        """Whether the risk goes beyond a probability, so that later times cannot matter."""
        return bool((self.risk > prob + _ON_THE_LEVEL).any())

    def quantile(self, prob: float) -> tuple[float, float, float]:
        """The times at which the risk, its upper limit and its lower limit reach a probability."""
        lower, upper = self.limits
        # Once everyone has had the event, the estimate has no error that could bound it from below.
        lower = np.where(lower < 1 - _ON_THE_LEVEL, lower, np.nan)
        return self._time(self.risk, prob), self._time(upper, prob), self._time(lower, prob)

    def _time(self, values: Array, prob: float) -> float:
        """When the values first reach ``prob``, or the middle of their step on it; NaN if never."""
        reached = _first(values >= prob - _ON_THE_LEVEL)
        if reached == len(values):
            return np.nan
        times = np.append(self.times, self.end)
        return float(times[reached] + times[_first(values > prob + _ON_THE_LEVEL)]) / 2

    def record(self, places: Array, interval: Array) -> None:
        """Keep the limits, (2, places), at those of the places that are within its follow-up."""
        within = places < len(self.times)
        self.limits[:, places[within]] = interval[:, within]

    def doubtful(self, prob: float) -> Array:
        """Places at which a limit is not yet computed, and may be the first to reach ``prob``."""
        places = np.arange(len(self.times))
        computed = np.flatnonzero(~np.isnan(self.limits[0]))
        after = np.searchsorted(computed, places)
        doubtful = []
        for limit in self.limits:
            # The distance is 0 before the first event, and unknown after the last computed time.
            distances = np.concatenate([[0], (limit - self.risk)[computed], [np.inf]])
            nearest = np.stack([distances[after], distances[after + 1]])
            slack = _SLACK * np.abs(np.nan_to_num(nearest, posinf=0)).max(axis=0)
            is_open = np.isnan(limit)
            least = np.where(is_open, self.risk + nearest.min(axis=0) - slack, limit)
            most = self.risk + nearest.max(axis=0) + slack
            is_open &= places <= _first(least > prob + _ON_THE_LEVEL)
            doubtful.append(_thinned(places[is_open & (most >= prob - _ON_THE_LEVEL)]))
        return np.concatenate(doubtful)


def _first(holds: Array) -> int:
    """The first place at which something holds, or else the number of places."""
    return int(np.append(holds, True).argmax())


def _thinned(places: Array, most: int = _FOR_A_CROSSING) -> Array:
    """An even spread of at most this many of the places, with the first and the last."""
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).round().astype(int)]


def find_limits(
    curves: Sequence[Sequence[RiskCurve]], probs: Array, at: Callable[[Array], Limits]
) -> Array:
    """Compute the limits of ``curves``, by arm and subgroup, until their crossings are settled.

    An arm's curves have the same times, though they may end apart. ``at`` gives the limits at some
    places in those times, (arms, places). The result is the correlation of the arms' risks, each at
    its own quantile: (subgroups, probs, arms, arms).
    """
    groups = np.arange(len(curves[0]))
    pending = []
    for of_arm in curves:
        ends = [max(len(curve.times) - 1, 0) for curve in of_arm]
        quantiles = np.minimum([c.place_of(p) for c in of_arm for p in probs], max(ends))
        spread = _thinned(np.arange(max(ends) + 1), _SPREAD)
        pending.append(np.concatenate([quantiles, np.union1d(spread, ends)]))
    rounds = []
    while count := max(map(len, pending)):
        places = np.array([np.resize(of_arm, count) for of_arm in pending])
        rounds.append(at(places))
        for arm, of_arm in enumerate(curves):
            for group, curve in enumerate(of_arm):
                curve.record(places[arm], rounds[-1].interval[:, group, :, arm])
            pending[arm] = np.unique(np.concatenate([c.doubtful(p) for c in of_arm for p in probs]))
    at_quantiles = np.arange(len(groups) * len(probs)).reshape(len(groups), -1)
    return rounds[0].correlation[groups[:, None], at_quantiles]


def with_differences(
    contrasts: Contrasts, by_arm: Array, correlation: Array, level: float
) -> Quantiles:
    """The table of the arms' quantiles, (3, blocks, arms) with their limits, and their differences.

    The limits of a difference a - b are recovered from those of its arms (the method known as
    MOVER). With r the ``correlation`` of a and b, (blocks, arms, arms), the lower limit lies

        sqrt(u^2 + v^2 - 2 r u v),    u = a - lower(a),    v = upper(b) - b

    below the estimate, and the upper likewise above. A standard error is the interval's width over
    2 z. A p-value is the normal one for the standard error that the limit towards 0 implies, so it
    agrees with the interval.
    """
    from scipy.special import ndtr, ndtri

    block, arm, reference = contrasts.rows
    of_arm = by_arm[:, block, arm]
    of_reference = np.where(contrasts.is_contrast, by_arm[:, block, reference], 0)
    estimate = of_arm[0] - of_reference[0]
    u = np.abs(of_arm[1:] - of_arm[0])
    v = np.abs(of_reference[:0:-1] - of_reference[0])
    r = np.where(contrasts.is_contrast, correlation[block, arm, reference], 0)
    below, above = np.sqrt(np.maximum(u**2 + v**2 - 2 * r * u * v, 0))
    z = ndtri((1 + level) / 2)
    statistic = np.where(estimate == 0, 0, z * estimate / np.where(estimate > 0, below, above))
    columns = {
        "estimate": estimate,
        "std_error": (below + above) / (2 * z),
        "conf_low": np.where(contrasts.is_contrast, estimate - below, of_arm[1]),
        "conf_high": np.where(contrasts.is_contrast, estimate + above, of_arm[2]),
        "p_value": np.where(contrasts.is_contrast, 2 * ndtr(-np.abs(statistic)), np.nan),
    }
    return Quantiles(contrasts, columns)
