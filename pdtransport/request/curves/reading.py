"""The caller's points, numbers at risk and totals of events, checked and split by arm."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from pdtransport.errors import TransportError, listing
from pdtransport.notes import About
from pdtransport.request.checks import check_type, is_number
from pdtransport.request.curves.placing import RiskTable
from pdtransport.request.curves.tidying import Floats

# These bound the time and memory of a call, far above what any paper prints.
MOST_POINTS = 1_000_000
MOST_TABLE_ROWS = 2_000
MOST_PEOPLE = 1_000_000
_MOST_ARMS = 20


def by_arm(
    name: str, frame: pd.DataFrame, column: str, most_rows: int
) -> dict[Hashable, tuple[Floats, Floats]]:
    """Each arm's times and values of ``column``, in the order of the frame called ``name``."""
    check_type(name, frame, pd.DataFrame, "a pandas DataFrame")
    if any(list(frame.columns).count(wanted) != 1 for wanted in ("arm", "time", column)):
        raise TransportError(
            f"{name} needs one each of the columns 'arm', 'time' and {column!r}, but has "
            f"{listing(frame.columns) or 'none'}. Rename them; a single arm needs a label too."
        )
    if not 0 < len(frame) <= most_rows:
        raise TransportError(f"{name} must have 1 to {most_rows:,} rows, not {len(frame):,}.")
    codes, arms = pd.factorize(frame["arm"])
    if codes.min() < 0 or len(arms) > _MOST_ARMS:
        raise TransportError(
            f"Column 'arm' of {name} must give every row's arm, and at most {_MOST_ARMS} arms."
        )
    times, values = (_numbers(name, frame, wanted) for wanted in ("time", column))
    return {arm: (times[codes == k], values[codes == k]) for k, arm in enumerate(arms.tolist())}


def _numbers(name: str, frame: pd.DataFrame, column: str) -> Floats:
    """A column of the frame called ``name``, refused unless it holds only finite numbers."""
    if frame[column].dtype.kind in "mMbc":
        raise TransportError(f"Column {column!r} of {name} must hold plain numbers.")
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        raise TransportError(
            f"Column {column!r} of {name} has {frame[column].tolist()[row]!r} in arm "
            f"{frame['arm'].tolist()[row]!r}. Give a number there, or remove the row."
        )
    return values


def check_same_arms(drawn: Iterable[Hashable], tabled: Iterable[Hashable]) -> None:
    """Refuse curves that are ``drawn`` for other arms than have numbers at risk ``tabled``."""
    if set(drawn) != set(tabled):
        raise TransportError(
            f"points has the arms {listing(drawn)}, but at_risk has {listing(tabled)}. Give both "
            "the same arms, spelt alike."
        )


def risk_table(times: Floats, counts: Floats, about: About) -> RiskTable:
    """One arm's numbers at risk in order of time, refused unless some people could have them."""
    times, counts = np.unique(np.column_stack([times, counts]), axis=0).T
    if times[0] != 0 or counts[0] < 1:
        raise TransportError(
            f"The numbers at risk of {about} start with {counts[0]:g} at time {times[0]:g}. "
            "Start them with the arm's size, at time 0."
        )
    for j, (time, count) in enumerate(zip(times, counts, strict=True)):
        if count % 1 or not 0 <= count <= MOST_PEOPLE:
            raise TransportError(
                f"The number at risk of {about} at time {time:g} is {count:g}. Give a whole "
                f"number of people, from 0 to {MOST_PEOPLE:,}."
            )
        if j and time == times[j - 1]:
            raise TransportError(
                f"There are two numbers at risk for {about} at time {time:g}, {counts[j - 1]:g} "
                f"and {count:g}. Keep one."
            )
        if j and count > counts[j - 1]:
            raise TransportError(
                f"The number at risk of {about} rises from {counts[j - 1]:g} to {count:g} at time "
                f"{time:g}. Check it against the paper; late entry cannot be rebuilt."
            )
    return RiskTable(times, counts.astype(np.int64))


def event_totals(
    events: Mapping[Hashable, float] | pd.Series | None, tables: Mapping[Hashable, RiskTable]
) -> dict[Hashable, int]:
    """The total of events in each arm for which it is given."""
    if events is None:
        return {}
    check_type("events", events, Mapping | pd.Series, "a mapping from each arm to its events")
    totals = {}
    for arm, total in events.items():
        if arm not in tables:
            raise TransportError(f"events names arm {arm!r}, but the arms are {listing(tables)}.")
        size = tables[arm].counts[0]
        if not is_number(total) or total % 1 or not 0 <= total <= size:
            raise TransportError(
                f"Arm {arm!r} has {size:,} people at time 0, so its events must be a whole number "
                f"from 0 to that, not {total!r}. Check both against the paper."
            )
        totals[arm] = int(total)
    return totals
