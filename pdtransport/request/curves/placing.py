"""One arm's events and censorings, placed so that their Kaplan-Meier curve follows a given one.

The printed numbers at risk cut time into intervals, and say how many people leave in each. Given
c censorings spread over an interval in proportion to the area under the curve (only survivors can
be censored), a step down to the level s takes

    d = round(n (1 - s / S))

events, where n are still at risk and S is the rebuilt curve so far, so that errors of rounding do
not add up. Bisection finds the c for which c + sum(d) comes nearest to those who leave, without
exceeding them. Any others are censored after the last step. The numbers at risk therefore hold by
construction, and events fall only where the curve does.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdtransport.request.curves.tidying import Floats, StepCurve

# Powers for `_Interval.lateness`, from nearly all at the start to nearly all at the end. The
# middle one is 1, an even spread.
_LATENESS = np.geomspace(1 / 16, 16, 129)
_RIVALS = 4  # how many numbers of censorings, from the largest possible down, are compared for fit
_ON_THE_AXIS = 0.02  # a curve that fell to 0 may be digitized this far above it
_LEAST_HEIGHT = 0.01  # keeps the area under a curve growing where it has reached 0


class RiskTable(NamedTuple):
    """One arm's numbers at risk: ``counts[j]`` people have a time of ``times[j]`` or more."""

    times: Floats  # rising from 0
    counts: NDArray[np.int64]


class ArmRows(NamedTuple):
    """The times at which one arm's people have the event, and at which the others are censored."""

    events: Floats
    censorings: Floats


class _Steps(NamedTuple):
    """An interval's rebuilt steps."""

    events: list[int]  # at each of the curve's steps
    survival: float  # after the last
    misfit: float  # the sum of squared distances from the curve


@dataclass(frozen=True)
class _Interval:
    """The time from one printed number at risk to the next, or to the curve's end."""

    start: float
    stop: float
    times: Floats  # of the curve's steps within it
    levels: Floats
    at_risk: int  # at its start
    survival: float  # of the rebuilt curve, at its start
    lateness: float  # a share u ** lateness of its censorings falls in a first share u of its area
    by_time: bool  # whether that is a share of its length instead

    @cached_property
    def knots(self) -> Floats:
        """Its start, the times of its steps, and its stop; (steps + 2,)."""
        return np.concatenate([[self.start], self.times, [self.stop]])

    @cached_property
    def area_shares(self) -> Floats:
        """The share of the interval's area under the curve that lies before each knot."""
        heights = np.maximum(np.append(self.survival, self.levels), _LEAST_HEIGHT)
        areas = np.append(0.0, np.cumsum(np.diff(self.knots) * (1 if self.by_time else heights)))
        return areas / (areas[-1] or 1.0)

    def follow(self, censored: int, most_events: int) -> _Steps:
        """The events at each step, ``most_events`` at most in all, given so many censorings."""
        elapsed = self.area_shares[1:-1]
        uncensored = self.at_risk - np.ceil(censored * elapsed**self.lateness - 0.5)
        survival = self.survival
        events = []
        total = 0
        misfit = 0.0
        for people, level in zip(uncensored.tolist(), self.levels.tolist(), strict=True):
            at_risk = people - total
            count = 0
            if at_risk > 0 and level < survival:
                count = min(round(at_risk * (1 - level / survival)), most_events - total)
                survival *= 1 - count / at_risk
            events.append(count)
            total += count
            misfit += (survival - level) ** 2
        return _Steps(events, survival, misfit)

    def most_censored(self, leaving: int) -> int:
        """The most censorings that, with the events that they imply, number ``leaving`` or less."""

        def too_many(censored: int) -> bool:
            return censored + sum(self.follow(censored, self.at_risk).events) > leaving

        return bisect_left(range(1, leaving + 1), True, key=too_many)

    def best_censored(self, leaving: int) -> int:
        """The censorings that fit best, among those that account for most of ``leaving``."""

        def shortfall_and_misfit(censored: int) -> tuple[int, float]:
            steps = self.follow(censored, leaving - censored)
            return leaving - censored - sum(steps.events), steps.misfit

        most = self.most_censored(leaving)
        return min(range(most, max(most - _RIVALS, -1), -1), key=shortfall_and_misfit)

    def censoring_times(self, censored: int) -> Floats:
        """The times of so many censorings, each in the middle of an equal share; (censored,)."""
        shares = (np.arange(censored) + 0.5) / max(censored, 1)
        return np.interp(shares ** (1 / self.lateness), self.area_shares, self.knots)


def placed(curve: StepCurve, table: RiskTable, events: int | None) -> ArmRows:
    """Rows with exactly the table's numbers at risk, and as near to ``events`` as they allow.

    The total is sought first by the number censored after the table's last time, of which nothing
    else tells, then by how early in their intervals people are censored, and last by single people.
    """
    if events is None:
        return _rows(curve, table, 1.0, None)

    def total(lateness: float, censored_last: int) -> int:
        return len(_rows(curve, table, lateness, censored_last).events)

    at_last_time = int(table.counts[-1])
    censored_last = bisect_left(range(at_last_time), True, key=lambda c: total(1.0, c) <= events)
    lateness = 1.0
    if censored_last in (0, at_last_time) and total(1.0, censored_last) != events:
        enough = bisect_left(_LATENESS[:-1], True, key=lambda p: total(p, censored_last) >= events)
        lateness = float(_LATENESS[enough])
    return _with_total(_rows(curve, table, lateness, censored_last), curve, table, events)


def _rows(
    curve: StepCurve, table: RiskTable, lateness: float, censored_last: int | None
) -> ArmRows:
    """Fill each interval in turn. Every count in ``table`` is positive.

    After the table's last time, up to ``censored_last`` people are censored before the curve's
    end; by default, at the rate of the interval before. Whoever remains is censored at the end.
    """
    stops = np.append(table.times[1:], curve.end)
    edges = np.append(np.searchsorted(curve.times, table.times), len(curve.times))
    events, censorings = [], []
    # Over a whole follow-up, censoring speeds up as the trial closes while survivors dwindle.
    by_time = len(table.times) == 1
    survival = 1.0
    censoring_rate = 0.0
    overdue = False  # whether the curve fell further than the last interval had people for
    for j, (start, stop) in enumerate(zip(table.times, stops, strict=True)):
        times = curve.times[edges[j] : edges[j + 1]]
        levels = curve.levels[edges[j] : edges[j + 1]]
        if overdue:  # a step on a printed time may have been digitized just before it
            times = np.append(start, times)
            levels = np.append(curve.levels[edges[j] - 1], levels)
        at_risk = int(table.counts[j])
        interval = _Interval(start, stop, times, levels, at_risk, survival, lateness, by_time)

        if j + 1 < len(stops):
            leaving = at_risk - int(table.counts[j + 1])
            censored = interval.best_censored(leaving)
            counts, survival, _ = interval.follow(censored, leaving - censored)
            has_steps = edges[j + 1] > edges[j]
            overdue = has_steps and sum(interval.follow(0, at_risk).events) > leaving
            last_time = (times.max(initial=start) + stop) / 2
            censoring_rate = (leaving - sum(counts)) / at_risk / (stop - start)
        else:
            leaving = at_risk
            if censored_last is None:
                censored_last = round(censoring_rate * at_risk * (stop - start))
            # Someone is followed to the curve's end, unless its last step is there or reaches 0.
            # To keep a survivor at a height that is only jitter, no one could be censored before.
            has_survivors = curve.levels.min(initial=1) > _ON_THE_AXIS
            outlasting = int(has_survivors and times.max(initial=start) < stop)
            most = interval.most_censored(at_risk - outlasting)
            censored = min(censored_last, most, at_risk - 1)
            counts, survival, _ = interval.follow(censored, at_risk - censored)
            last_time = stop
        events.append(np.repeat(times, counts))
        censorings.append(interval.censoring_times(censored))
        censorings.append(np.full(leaving - censored - sum(counts), last_time))
    return ArmRows(np.concatenate(events), np.concatenate(censorings))


def _with_total(rows: ArmRows, curve: StepCurve, table: RiskTable, events: int) -> ArmRows:
    """Turn events into censorings, or the reverse, to reach a total. No one changes interval."""
    surplus = len(rows.events) - events
    if surplus >= 0:
        chosen = _spread(surplus, len(rows.events))
        return ArmRows(
            np.delete(rows.events, chosen), np.append(rows.censorings, rows.events[chosen])
        )
    # A censored person may have the event at the curve's last step before, in the same interval.
    steps = np.append(-np.inf, curve.times)
    step_before = steps[np.searchsorted(steps, rows.censorings, side="right") - 1]
    starts = table.times[np.searchsorted(table.times, rows.censorings, side="right") - 1]
    eligible = np.flatnonzero(step_before >= starts)
    chosen = eligible[_spread(min(-surplus, len(eligible)), len(eligible))]
    return ArmRows(np.append(rows.events, step_before[chosen]), np.delete(rows.censorings, chosen))


def _spread(count: int, among: int) -> NDArray[np.int64]:
    """``count`` evenly spaced positions below ``among``, from 0 on.

    They lean to the start, since a change moves a curve least where many are at risk.
    """
    return np.arange(count, dtype=np.int64) * among // max(count, 1)
