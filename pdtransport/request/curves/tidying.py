"""A digitizer's points, made into a survival curve that starts at 1 and never rises."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdtransport.errors import TransportError
from pdtransport.notes import About, Notes

Floats: TypeAlias = NDArray[np.float64]

HEIGHT_JITTER = 0.05  # a point further than this from its curve is a mistake, not an unsteady hand
TIME_JITTER = 0.02  # the same limit in time, as a share of a curve's length
_FIRST_TIME = 1e-6  # where a point at or before 0 is put, as a share of the curve's length
_SWAP_PASSES = 6  # jitter in time moves a corner past only a few others
_MOST_STEPS = 2000  # more than a figure has pixels; it bounds the work


@dataclass(frozen=True)
class StepCurve:
    """A survival curve that is 1 at first, and falls to ``levels[k]`` at ``times[k]``."""

    times: Floats  # (steps,), positive and in order
    levels: Floats  # (steps,), falling
    gaps: Floats  # (steps,), the time since the point before each step
    end: float  # the time of the last point

    def at(self, times: Floats) -> Floats:
        """Survival at each of these times, after any step there."""
        return np.append(1.0, self.levels)[np.searchsorted(self.times, times, side="right")]


def tidied(times: Floats, heights: Floats, slack: float, about: About, notes: Notes) -> StepCurve:
    """The falling step function nearest to one arm's points, in least squares.

    ``times`` and ``heights`` are (points,), in any order, and the heights are fractions.
    ``slack`` is the furthest that jitter may have moved a point in time.
    """
    from scipy.optimize import isotonic_regression

    end = float(times.max())
    if end <= 0 or times.min() < -slack:
        raise TransportError(
            f"The points of {about} run from time {times.min():g} to {end:g}, but a curve runs "
            "onward from 0. Check the digitizer's time axis."
        )
    unsorted = (np.diff(times) < 0).any()
    if heights[times.argmin()] < min(0.5, heights[times == end].max()):
        heights = 1 - heights
        notes.warn(
            "curve_risks",
            "The curve of {about} rises, so it was read as risks, 1 - survival. That is wrong for "
            "a cumulative incidence with competing events, or a cumulative hazard.",
            about,
        )
    order = np.lexsort((-heights, times))
    times = times[order]
    heights = heights[order]
    rises = _rises(times, heights, slack)
    _check_heights(times, heights, rises, about)
    ordered = _corners_in_order(times, heights, slack, float(rises.max()))
    if unsorted or (ordered != heights).any():
        notes.add("curve_sorted", "The points of {about} were put in order.", about)
    heights = ordered

    levels = isotonic_regression(heights, increasing=False).x
    levels = _with_flat_tail(levels, rises).clip(0, 1)
    moved = ~np.isclose(levels, heights) | (times < 0)
    if moved.any():
        notes.add(
            "curve_jitter",
            "The curve of {about} rose in places or left its axes, so {n:count point} moved, by "
            "at most {most:.2g} in survival.",
            about,
            n=int(moved.sum()),
            most=float(np.abs(levels - heights).max()),
        )
    times = np.maximum(times, _FIRST_TIME * end)
    steps = np.flatnonzero(np.diff(levels, prepend=1.0) < 0)
    if len(steps) > _MOST_STEPS:
        bands = np.floor((1 - levels[steps]) / (1 - levels[-1]) * _MOST_STEPS)
        steps = steps[np.diff(bands, append=np.inf) > 0]
        notes.add(
            "curve_thinned",
            "The smallest steps in the curve of {about} were joined, leaving {n:count step}.",
            about,
            n=len(steps),
        )
    return StepCurve(times[steps], levels[steps], np.diff(times, prepend=0.0)[steps], end)


def _rises(times: Floats, heights: Floats, slack: float) -> Floats:
    """How far above each point the curve later climbs.

    The two corners of a step may have changed places, so near neighbours are not compared.
    """
    later = np.searchsorted(times, times + slack)
    highest = np.append(np.maximum.accumulate(heights[::-1])[::-1], -np.inf)
    return np.maximum(highest[later] - heights, 0)


def _check_heights(times: Floats, heights: Floats, rises: Floats, about: About) -> None:
    """Refuse a point that lies off the axis, or above earlier points, by more than jitter."""
    outside = np.abs(heights - heights.clip(0, 1)) > HEIGHT_JITTER
    if outside.any():
        raise TransportError(
            f"The curve of {about} has survival {heights[outside][0]:.3g} at time "
            f"{times[outside][0]:g}. Give all arms as fractions or all as percentages, and check "
            "the digitizer's vertical axis."
        )
    if rises.max() > HEIGHT_JITTER:
        raise TransportError(
            f"The curve of {about} rises by {rises.max():.2g} after time "
            f"{times[rises.argmax()]:g}, which survival cannot do. Remove stray points, "
            "such as those of another arm."
        )


def _corners_in_order(times: Floats, heights: Floats, slack: float, jitter: float) -> Floats:
    """The heights, with near neighbours exchanged where they rise by more than ``jitter``.

    Such a pair is a step whose lower corner was digitized just before its upper one. To average
    the two would put off half of the fall until the next step.
    """
    heights = heights.copy()
    near = np.diff(times) < slack
    for turn in range(_SWAP_PASSES):
        first = np.flatnonzero(near & (np.diff(heights) > jitter))
        first = first[first % 2 == turn % 2]  # pairs that share no point
        heights[first], heights[first + 1] = heights[first + 1], heights[first]
    return heights


def _with_flat_tail(levels: Floats, rises: Floats) -> Floats:
    """The fitted ``levels``, made constant over a tail that falls by no more than it jitters.

    A falling fit to a flat but noisy tail slopes a little, and that slope would become events. The
    tail is the longest in which the fit falls by no more than some point lies above an earlier one.
    """
    jitter = np.maximum.accumulate(rises[::-1])[::-1]
    start = int(np.argmax(levels - levels[-1] <= jitter))
    level = np.median(levels[start:])
    return np.append(levels[:start], np.full(len(levels) - start, level))
