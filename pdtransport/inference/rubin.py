"""Rubin's rules, on the working scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.estimates import NORMAL_DF, Estimates


def between(values: Array) -> Array:
    """From (imputations, rows) to (rows, imputations), whose square is (1 + 1 / m) B."""
    m = len(values)
    return (values - values.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))


def combined(parts: Sequence[Estimates]) -> Estimates:
    """Barnard and Rubin's degrees of freedom start from each analysis's own, if it has any."""
    first, m = parts[0], len(parts)
    values = np.array([part.values for part in parts])
    spread = between(values)
    covariance = np.mean([part.covariance for part in parts], axis=0) + spread @ spread.T
    total = np.diag(covariance)
    share = np.square(spread).sum(axis=1) / np.where(total > 0, total, 1)

    def mean_of(name: str) -> Array | None:
        own = [getattr(part, name) for part in parts]
        return None if own[0] is None else np.mean(own, axis=0)

    inverse = share**2 / (m - 1)
    if (complete := mean_of("df")) is not None:
        inverse += (complete + 3) / ((complete + 1) * complete * (1 - share))
    df = 1 / np.maximum(inverse, 1 / NORMAL_DF)
    unit_df = mean_of("unit_df")
    return replace(
        first,
        values=values.mean(axis=0),
        covariance=covariance,
        df=df,
        bounds=None,
        failed=max(part.failed for part in parts),
        effective_df=mean_of("effective_df"),
        unit_df=None if unit_df is None else float(unit_df),
        of_means=first.of_means and combined([part.of_means for part in parts if part.of_means]),
        missing_information=share + 2 * (1 - share) / (df + 3),
    )
