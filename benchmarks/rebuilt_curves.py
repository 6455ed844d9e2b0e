"""How far rows rebuilt by `Published.curves` lie from the true rows of simulated trials."""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

import pdtransport as pt

END, HORIZON = 36.0, 18.0
PIXELS = 600  # along each axis
SCENARIOS: dict[str, dict[str, Any]] = {
    "40 people": {"n": 40},
    "400 people": {},
    "5,000 people": {"n": 5000},
    "heavy censoring": {"dropout": 0.08},
    "one closing date": {"dropout": 0.0, "accrual": 0.0},
    "monthly ties": {"tied": True},
    "jitter of 2 pixels": {"jitter": 2.0},
    "at risk every 18": {"every": 18},
    "at risk at 0 only": {"every": 99},
}


def printed_trial(
    rng: np.random.Generator,
    n: int = 400,
    dropout: float = 0.015,
    accrual: float = 14.0,
    tied: bool = False,
    jitter: float = 0.5,
    every: int = 6,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A trial's true rows, its digitized points and its numbers at risk."""
    arm = np.arange(n) % 2
    death = rng.weibull(1.2, n) * np.where(arm, 18, 13)
    leaves = np.minimum(rng.exponential(size=n) / (dropout or 1e-9), END - accrual * rng.random(n))
    time = np.ceil(np.minimum(death, leaves)) if tied else np.minimum(death, leaves)
    rows = pd.DataFrame({"arm": arm, "time": time, "status": (death <= leaves).astype(int)})
    points, at_risk = [], []
    for label, people in rows.groupby("arm"):
        times, levels = kaplan_meier(people)
        x = np.r_[0, times.repeat(2), people.time.max()] / END
        corners = np.array([x, np.r_[1, levels].repeat(2)]) * PIXELS
        x, y = np.round(corners + rng.normal(0, jitter, corners.shape)) / PIXELS
        points.append(pd.DataFrame({"arm": label, "time": x * END, "survival": y}))
        at_risk += [(label, t, (people.time >= t).sum()) for t in range(0, int(END) + 1, every)]
    return rows, pd.concat(points), pd.DataFrame(at_risk, columns=["arm", "time", "at_risk"])


def counts_at(rows: pd.DataFrame, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The events, and the people at risk, at each time."""
    events = np.sort(rows.time[rows.status == 1])
    tied = np.searchsorted(events, times, side="right") - np.searchsorted(events, times)
    return tied, len(rows) - np.searchsorted(np.sort(rows.time), times)


def kaplan_meier(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    times = np.unique(rows.time[rows.status == 1])
    events, at_risk = counts_at(rows, times)
    return times, np.cumprod(1 - events / at_risk)


def figures(rows: pd.DataFrame) -> np.ndarray:
    """Cox's log hazard ratio (Breslow) and its SE; and arm 0's RMST, median and events."""
    times = np.unique(rows.time[rows.status == 1])
    (d0, n0), (d1, n1) = (counts_at(rows[rows.arm == arm], times) for arm in (0, 1))
    beta = 0.0
    for _ in range(8):
        share = n1 * np.exp(beta) / (n0 + n1 * np.exp(beta))
        information = (d0 + d1) @ (share * (1 - share))
        beta += (d1.sum() - (d0 + d1) @ share) / information
    times, levels = kaplan_meier(rows[rows.arm == 0])
    rmst = np.diff(np.r_[0, times.clip(max=HORIZON), HORIZON]) @ np.r_[1, levels]
    median = np.r_[times[levels <= 0.5 + 1e-9], np.nan][0]
    return np.array([beta, information**-0.5, rmst, median, d0.sum()])


def main(trials: int) -> None:
    warnings.simplefilter("ignore", pt.TransportWarning)
    table = {}
    for seed, (name, scenario) in enumerate(SCENARIOS.items()):
        for given in ("no", "yes"):
            rng = np.random.default_rng(seed)
            errors, missed = [], 0
            for _ in range(trials):
                rows, points, at_risk = printed_trial(rng, **scenario)
                events = rows.groupby("arm").status.sum() if given == "yes" else None
                try:
                    frame = pt.Published.curves(points, at_risk, events).frame
                except pt.TransportError as error:
                    print(name, error, file=sys.stderr)
                    continue
                true, rebuilt = figures(rows), figures(frame)
                errors.append(np.r_[rebuilt[0] - true[0], 100 * (rebuilt[1:] / true[1:] - 1)])
                for arm, printed in at_risk.groupby("arm"):
                    _, left = counts_at(frame[frame.arm == arm], printed.time.to_numpy())
                    missed = max(missed, np.abs(left - printed.at_risk).max())
            mean_errors = np.nanmean(np.abs(errors), axis=0)
            table[name, given] = [*mean_errors, missed, trials - len(errors)]
    columns = ["log HR", "SE %", "RMST %", "median %", "events %", "at risk missed", "refused"]
    print(f"Mean absolute errors in {trials} trials each")
    frame = pd.DataFrame(table, index=columns).T.rename_axis(["scenario", "events given"])
    print(frame.round(3).to_string())


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
