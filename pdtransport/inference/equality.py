"""Wald's test that an effect is the same along one axis of a result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.estimates import Estimates
from pdtransport.study.axes import Axis, Layout

_NO_VARIANCE = 1e-10  # of the largest variance: a combination with less is 0 by construction
_CHI_SQUARED_DF = 1e8  # denominator df beyond which F loses digits, and equals chi-squared anyway


class EqualityTest(NamedTuple):
    """Wald's test that one contrast, ``arm`` against ``reference``, is the same along an axis."""

    labels: tuple[Any, ...]  # on the other axes
    arm: int
    reference: int
    statistic: float
    df: int
    p_value: float


def tested_axes(layout: Layout) -> list[Axis]:
    """The axes along which effects can be compared: the trials, and then the subgroups."""
    return [a for a in layout.axes if a.role in ("trial", "subgroup") and len(a.levels) > 1]


def equal_effects(estimates: Estimates, axis: Axis) -> Iterator[EqualityTest]:
    """A test for each contrast, within each combination of the other axes.

    Blocks that have no estimate are left out of it.
    """
    contrasts = estimates.contrasts
    along = contrasts.layout.axes.index(axis)
    labels = contrasts.layout.labels
    rows_by_test: dict[tuple[tuple[Any, ...], int, int], list[int]] = {}
    for row in contrasts.effects:
        block, arm, reference = (int(values[row]) for values in contrasts.rows)
        of_block = labels[block]
        on_other_axes = of_block[:along] + of_block[along + 1 :]
        rows_by_test.setdefault((on_other_axes, arm, reference), []).append(row)
    for key, rows in rows_by_test.items():
        rows = rows[:-1] if axis.role == "trial" else rows  # the last is all of them pooled
        rows = [row for row in rows if not np.isnan(estimates.values[row])]
        if len(rows) < 2:
            yield EqualityTest(*key, np.nan, 0, np.nan)
        else:
            successive = np.diff(np.eye(len(rows)), axis=0)
            tested = estimates if axis.role == "trial" else _with_df_of_trial(estimates, rows[0])
            yield EqualityTest(*key, *wald(tested, np.array(rows), successive))


def _with_df_of_trial(estimates: Estimates, row: int) -> Estimates:
    """The table with the design's degrees of freedom in the trial that has this row, if several."""
    by_trial = estimates.unit_df_by_trial
    if not by_trial:
        return estimates
    return replace(estimates, unit_df=by_trial[row * len(by_trial) // len(estimates.values)])


def wald(estimates: Estimates, rows: Array, differences: Array) -> tuple[float, int, float]:
    """Test that D b = 0, where b is some ``rows`` of a table, with the covariance V.

    D is ``differences``, (combinations, rows). The result is the statistic
    W = (D b)' (D V D')^+ (D b), its rank q, and a p-value from the first of these that applies:

        units that are groups of rows   W (d - q + 1) / (d q) ~ F(q, d - q + 1)   (Hotelling)
        t quantiles                     W / q ~ F(q, the sum of the rows' df)
        otherwise                       W ~ chi-squared(q)

    Here d is the sum of the rows' effective degrees of freedom, but at most the design's less 1.
    """
    from scipy.special import chdtrc, fdtrc

    gaps = differences @ estimates.values[rows]
    spread = differences @ estimates.covariance[np.ix_(rows, rows)] @ differences.T
    # A model without effect modification makes the effects equal by construction.
    eigenvalues, vectors = np.linalg.eigh(spread)
    free = eigenvalues > _NO_VARIANCE * (estimates.std_errors[rows] ** 2).max()
    statistic = float(((gaps @ vectors[:, free]) ** 2 / eigenvalues[free]).sum())
    df = int(free.sum())
    if df == 0:
        return np.nan, 0, np.nan
    if estimates.unit_df is not None:
        # Hotelling's form, since the covariance itself comes from few clusters.
        effective = estimates.effective_df
        d = min(np.inf if effective is None else effective[rows].sum(), estimates.unit_df - 1)
        if d - df + 1 <= 0:
            return statistic, df, np.nan
        return statistic, df, float(fdtrc(df, d - df + 1, statistic * (d - df + 1) / (d * df)))
    if estimates.df is None or estimates.df[rows].sum() > _CHI_SQUARED_DF:
        return statistic, df, float(chdtrc(df, statistic))
    return statistic, df, float(fdtrc(df, estimates.df[rows].sum(), statistic / df))
