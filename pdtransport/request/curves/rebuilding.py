"""A trial's rows from its printed curves, and the checks that curves, table and rows agree."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pdtransport.errors import TransportError
from pdtransport.notes import About, Notes
from pdtransport.request.curves import reading
from pdtransport.request.curves.placing import ArmRows, RiskTable, placed
from pdtransport.request.curves.tidying import (
    HEIGHT_JITTER,
    TIME_JITTER,
    Floats,
    StepCurve,
    tidied,
)

_PERCENT = 1.5  # no fraction is digitized as high as this
_TWO_UNITS = 3  # a ratio of a curve's length to its table's that suggests two units of time
_CLOSE = 0.02  # the misfit in survival, beyond one person's step, that passes without a warning
_COARSE = 0.02  # the share of the area under a curve that its points may leave in doubt
_JUST_SHORT = 1 - 1e-9  # of a time when no one is at risk; the curve must end before it


def rebuilt(
    points: pd.DataFrame,
    at_risk: pd.DataFrame,
    events: Mapping[Hashable, float] | pd.Series | None,
    notes: Notes,
) -> pd.DataFrame:
    """A row of ``arm``, ``time`` and ``status`` for each person at risk at time 0."""
    drawn = reading.by_arm("points", points, "survival", reading.MOST_POINTS)
    tabled = reading.by_arm("at_risk", at_risk, "at_risk", reading.MOST_TABLE_ROWS)
    reading.check_same_arms(drawn, tabled)
    tables = {arm: reading.risk_table(*tabled[arm], About(arm=arm)) for arm in drawn}
    totals = reading.event_totals(events, tables)
    full_height = 1.0
    if all(heights.max() > _PERCENT for _, heights in drawn.values()):
        full_height = 100.0
        notes.add("curve_percentages", "The curves' heights were read as percentages.")

    slack = TIME_JITTER * max(times.max() for times, _ in drawn.values())
    frames = []
    for arm, (times, heights) in drawn.items():
        about = About(arm=arm)
        curve = tidied(times, heights / full_height, slack, about, notes)
        rows = _arm_rows(curve, tables[arm], totals.get(arm), about, notes)
        time = np.concatenate(rows)
        status = np.repeat([1, 0], [len(rows.events), len(rows.censorings)])
        frame = pd.DataFrame({"arm": [arm] * len(time), "time": time, "status": status})
        frames.append(frame.sort_values("time", kind="stable"))
    trial = pd.concat(frames, ignore_index=True)
    if isinstance(points["arm"].dtype, pd.CategoricalDtype):  # its order names the reference arm
        trial["arm"] = trial["arm"].astype(points["arm"].dtype).cat.remove_unused_categories()
    notes.add(
        "rows_rebuilt",
        "The published rows were rebuilt from digitized curves and numbers at risk (after Guyot "
        "et al. 2012). Intervals treat them as the true rows.",
    )
    return trial


def _arm_rows(
    curve: StepCurve, table: RiskTable, events: int | None, about: About, notes: Notes
) -> ArmRows:
    """One arm's rows, refused unless they follow its curve and have its total of events."""
    curve, table = _aligned(curve, table, about, notes)
    rows = placed(curve, table, None)
    misfit, time = _misfit(curve, rows)
    if misfit > HEIGHT_JITTER:
        raise TransportError(
            f"By time {time:g} the curve of {about} falls further than its numbers at risk allow: "
            f"rows with those numbers miss it by over {misfit:.2g}. Check the numbers, the arms' "
            "labels and the units of time. If the paper counts people after the events at a "
            "printed time, add a little to that time in at_risk."
        )
    if events is not None:
        implied = len(rows.events)
        rows = placed(curve, table, events)
        misfit, time = _misfit(curve, rows)
        if misfit > HEIGHT_JITTER or len(rows.events) != events:
            raise TransportError(
                f"No rows were found for {about} with {events:,} events: its curve and numbers at "
                f"risk imply about {implied:,}. Check that the total is for this arm, outcome and "
                "follow-up, or leave it out of events."
            )
    elif len(table.times) == 1:
        notes.warn(
            "curve_censoring_unknown",
            "With only its size known, no one in {about} was censored before the curve's end. If "
            "some were, events are overstated and intervals are too narrow. Give later numbers at "
            "risk, or events.",
            about,
        )
    if misfit > _CLOSE:
        notes.warn(
            "curve_misfit",
            "To honour the printed counts, the rows of {about} miss its curve by over {misfit:.2g} "
            "at time {time:g}. Check the points and the counts against the paper.",
            about,
            misfit=misfit,
            time=time,
        )
    _warn_if_coarse(curve, rows, about, notes)
    return rows


def _aligned(
    curve: StepCurve, table: RiskTable, about: About, notes: Notes
) -> tuple[StepCurve, RiskTable]:
    """The table without its zeros, and the curve with an end at which the table has people."""
    occupied = table.counts > 0
    empty_from = table.times[~occupied].min(initial=np.inf)
    table = RiskTable(table.times[occupied], table.counts[occupied])
    last = float(table.times[-1])
    slack = TIME_JITTER * curve.end
    # A short table is no fault in itself, unless most people vanish in it while the curve stays up.
    vanished = table.counts[-1] / table.counts[0] < curve.at(table.times)[-1] / 2
    outlasts_table = curve.end > empty_from + slack and curve.at(np.array([empty_from]))[0] > 0
    if last > _TWO_UNITS * curve.end or (curve.end > _TWO_UNITS * last and vanished):
        raise TransportError(
            f"The curve of {about} ends at time {curve.end:g}, and its numbers at risk at "
            f"{last:g}. Give both in one unit of time, and over the whole follow-up."
        )
    if outlasts_table and curve.at(np.array([empty_from + slack]))[0] > curve.levels.min(initial=1):
        raise TransportError(
            f"The curve of {about} still falls after time {empty_from:g}, when no one is at risk. "
            "Check the numbers at risk, the arms' labels and the units of time."
        )
    if outlasts_table:
        notes.warn(
            "curve_cut",
            "The curve of {about} runs to time {end:g}, but was cut at {time:g}, when no one is "
            "at risk.",
            about,
            end=curve.end,
            time=float(empty_from),
        )
    if last > curve.end + slack:
        notes.warn(
            "curve_extended",
            "The curve of {about} ends at time {end:g}, but people are at risk at {time:g}. It "
            "was taken to be flat between; if it is not, digitize the rest.",
            about,
            end=curve.end,
            time=last,
        )
    end = min(max(curve.end, last), empty_from * _JUST_SHORT)
    return replace(curve, times=np.minimum(curve.times, end), end=end), table


def _kaplan_meier(rows: ArmRows) -> tuple[StepCurve, Floats]:
    """The rows' own curve, and the number of events at each of its steps."""
    everyone = np.sort(np.concatenate(rows))
    times, counts = np.unique(rows.events, return_counts=True)
    levels = np.cumprod(
        1 - counts / (len(everyone) - np.searchsorted(everyone, times)), dtype=float
    )
    return StepCurve(times, levels, np.zeros(len(times)), everyone[-1]), counts.astype(float)


def _misfit(curve: StepCurve, rows: ArmRows) -> tuple[float, float]:
    """The widest gap between the curve and the rows' own, and its time.

    The gap is what remains after allowing for jitter in time, and for one person's step.
    """
    fitted, _ = _kaplan_meier(rows)
    times = np.concatenate([curve.times, fitted.times, [curve.end]])
    slack = TIME_JITTER * curve.end
    everyone = np.sort(np.concatenate(rows))
    at_risk = len(everyone) - np.searchsorted(everyone, times)
    one_step = fitted.at(times - slack) / np.maximum(at_risk, 1)
    above = fitted.at(times + slack) - curve.at(times)
    below = curve.at(times) - fitted.at(times - slack)
    gaps = np.maximum(above, below) - one_step
    return float(gaps.max()), float(times[gaps.argmax()])


def _warn_if_coarse(curve: StepCurve, rows: ArmRows, about: About, notes: Notes) -> None:
    """Warn if the curve has too few points to say when its events happened.

    A fall of several events is put at its own point, but may have been spread over the gap since
    the point before. The area that this adds, fall x gap / 2, is compared with that of the curve.
    """
    fitted, counts = _kaplan_meier(rows)
    falls = -np.diff(curve.levels, prepend=1.0)
    several = np.isin(curve.times, fitted.times[counts > 1])
    area = curve.end - falls @ (curve.end - curve.times)
    excess = float((falls * curve.gaps)[several].sum() / 2 / area)
    if excess > _COARSE:
        notes.warn(
            "curve_coarse",
            "The curve of {about} has few points, and each fall was put at the point that ends "
            "it. Unless its events were tied there, mean survival is about {excess:.0%} too long. "
            "Digitize both corners of every step.",
            about,
            excess=excess,
        )
