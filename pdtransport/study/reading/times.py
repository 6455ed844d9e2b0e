"""Times that differ only by round-off, such as 32.3 - 31.3 and 1."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.study.reading.dtypes import as_typed

_ROUND_OFF = np.finfo(float).eps ** 0.5  # the tolerance of R's survival package
_DIGITS = 12  # of a tied time: more than the tolerance tells apart, and fewer than round-off spoils
_MOST_MEDIANS = 1000  # that the tolerance's unit may be


def tied(times: Array, horizons: Sequence[float]) -> Array:
    """The times, (rows,), made equal to each other or to a horizon if only round-off parts them.

    As in R's ``aeqSurv``, neighbours are tied if their gap is at most 1.5e-8 times the greater of
    1 and the mean of the distinct times. That unit is at most 1,000 times their median, so that
    neither one absurd time nor a tiny scale ties them all.
    """
    distinct = np.unique(times)
    unit = min(max(distinct.mean(), 1.0), _MOST_MEDIANS * distinct[len(distinct) // 2])
    if not unit:
        return times
    tolerance = _ROUND_OFF * unit
    starts = np.r_[True, np.diff(distinct) > tolerance]
    group = np.cumsum(starts) - 1  # of each distinct time
    common = distinct[starts]  # the time that each group is given
    several = np.unique(group[~starts])
    common[several] = common[several].round(_DIGITS - int(np.ceil(np.log10(unit))))
    for horizon in sorted(horizons, reverse=True):
        low, high = sorted((horizon, _typed_horizon(horizon)))
        near = slice(*np.searchsorted(distinct, [low - tolerance, high + tolerance]))
        common[group[near]] = horizon
    moved = common[group] != distinct
    if not moved.any():
        return times
    places = pd.Index(distinct[moved]).get_indexer(pd.Index(times))
    return np.where(places < 0, times, common[group[moved]][places])


def _typed_horizon(horizon: float) -> float:
    """The decimal that a horizon stands for, if it has been through single precision."""
    with np.errstate(over="ignore"):
        single = np.array([horizon], dtype=np.float32)
    return float(as_typed(single)[0]) if float(single[0]) == horizon else horizon
