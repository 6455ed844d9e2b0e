"""How many Chebyshev points a box of scores needs, from a bound on the error of interpolation.

Take an ellipse in the complex plane whose foci are the ends of one side of the box, and whose half
axes add up to rho times half the side's width. If a function is at most M on it, then n + 1 points
err by at most 4 M / ((rho - 1) rho^n) (Trefethen 2013, theorem 8.2). The functions here are
products of 1 - h, and 1 / G. Several ellipses are tried, and the best one counts.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.arrays import Array

_TOLERANCE = 1e-10  # on a row's error, relative to its 1 / G; real errors are 100 times smaller
_WIDEST_GROWTH = 10  # log of the ratio of 1 / G across a box, by which rounding errors grow
_ELLIPSES = np.geomspace(1.5, 1000, 16)  # the values of rho at which the bound is tried
_REACH = (_ELLIPSES + 1 / _ELLIPSES)[:, None] / 4 - 0.5  # of each beyond a box, in its widths


def points_needed(log_growth: Array) -> Array:
    """The points that hold the error to the tolerance, (sides,), from log M, (sides, ellipses)."""
    needed = (log_growth + np.log(4 / (_ELLIPSES - 1) / _TOLERANCE)) / np.log(_ELLIPSES)
    return np.ceil(needed.min(axis=1)) + 1


def log_growth_of_survival(low: Array, high: Array, baselines: Array) -> Iterator[Array]:
    """For each cause's score: log M of any product of 1 - h over times, on each ellipse.

    The box runs from ``low`` to ``high``, each (causes,), and ``baselines`` are (causes, times).
    M is infinite if a total hazard reaches 1 inside the box, where the product has a kink.
    """
    least, most = low @ baselines, high @ baselines  # the range of the total hazard at each time
    capped = least >= 1
    has_kink = (most[~capped] > 1).any()
    for width, baseline in zip(high - low, baselines, strict=True):
        beyond = _REACH * (width * baseline)
        excess = np.maximum(np.maximum(beyond - least, beyond + (most - 2)), 0)  # of |1 - h| over 1
        # Where it is capped, h is 1, and several causes share it in a ratio with a pole at H = 0.
        near_pole = (2 * beyond[:, capped] > least[capped]).any(axis=1) & (len(baselines) > 1)
        yield np.where(near_pole | has_kink, np.inf, excess @ ~capped)


def log_growth_of_inverse(low: float, high: float, baseline: Array) -> Array:
    """For censoring's score: log M of 1 / G over its least value in the box, on each ellipse.

    It is infinite if the hazard reaches 1 on the ellipse, or if 1 / G varies too much in the box.
    """
    hazard = (high + _REACH * (high - low)) * baseline
    finite = hazard.max(axis=1, initial=0) < 1
    growth = np.full(len(hazard), np.inf)
    if (high - low) * baseline.sum() < _WIDEST_GROWTH:
        growth[finite] = np.log((1 - low * baseline) / (1 - hazard[finite])).sum(axis=1)
    return growth
