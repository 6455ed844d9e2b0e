"""Wald's test that an effect is the same along one axis of a result."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.estimates import Estimates
from pdtransport.study.axes import Axis, Layout


class Test(NamedTuple):
    labels: tuple[Any, ...]  # on the other axes
    arm: int
    reference: int
    statistic: float
    df: int
    p_value: float


def tested_axes(layout: Layout) -> list[Axis]:
    """Those along which effects can be compared: the trials, and then the subgroups."""
    return [a for a in layout.axes if a.role in ("trial", "subgroup") and len(a.levels) > 1]


def equal_effects(estimates: Estimates, axis: Axis) -> Iterator[Test]:
    """A test for each contrast, within each combination of the other axes."""
    contrasts = estimates.contrasts
    along, labels = contrasts.layout.axes.index(axis), contrasts.layout.labels
    found: dict[tuple[tuple[Any, ...], int, int], list[int]] = {}
    for row in contrasts.effects:
        block, arm, reference = (int(values[row]) for values in contrasts.rows)
        own = labels[block]
        found.setdefault((own[:along] + own[along + 1 :], arm, reference), []).append(row)
    for key, rows in found.items():
        rows = rows[:-1] if axis.role == "trial" else rows  # the last is all of them pooled
        yield Test(*key, *wald(estimates, np.array(rows), np.diff(np.eye(len(rows)), axis=0)))


def wald(estimates: Estimates, rows: Array, differences: Array) -> tuple[float, int, float]:
    """The statistic, df and p-value for some combinations of some rows all being 0."""
    from scipy.special import chdtrc, fdtrc

    gaps = differences @ estimates.values[rows]
    spread = differences @ estimates.covariance[np.ix_(rows, rows)] @ differences.T
    # A model without effect modification makes the effects equal by construction.
    eigenvalues, vectors = np.linalg.eigh(spread)
    free = eigenvalues > 1e-10 * (estimates.std_errors[rows] ** 2).max()
    statistic, df = (
        float(((gaps @ vectors[:, free]) ** 2 / eigenvalues[free]).sum()),
        int(free.sum()),
    )
    if df == 0:
        return np.nan, 0, np.nan
    if estimates.unit_df is not None:
        # Hotelling's form, since the covariance itself comes from few clusters.
        own = estimates.effective_df
        d = min(np.inf if own is None else own[rows].sum(), estimates.unit_df - 1)
        if d - df + 1 <= 0:
            return statistic, df, np.nan
        return statistic, df, float(fdtrc(df, d - df + 1, statistic * (d - df + 1) / (d * df)))
    if estimates.df is None or estimates.df[rows].sum() > 1e8:  # where F loses digits
        return statistic, df, float(chdtrc(df, statistic))
    return statistic, df, float(fdtrc(df, estimates.df[rows].sum(), statistic / df))
