"""Rubin's rules, on the working scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.estimates import NORMAL_DF, Estimates


def between_imputations(values: Array) -> Array:
    """A square root R of the variance between m imputations: R R' = (1 + 1 / m) B.

    ``values`` are (imputations, rows), B is their sample covariance, and R is (rows, imputations).
    """
    m = len(values)
    return (values - values.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))


def combined(tables: Sequence[Estimates]) -> Estimates:
    """One table from those of m imputations: their mean, with the covariance T = W + (1 + 1 / m) B.

    W is the mean of their covariances. With s = (1 + 1 / m) B / T in each row, the degrees of
    freedom are Barnard and Rubin's (1999):

        1 / df = s^2 / (m - 1) + (c + 3) / ((c + 1) c (1 - s))

    Here c is the mean of the tables' own degrees of freedom; with normal quantiles that term is 0.
    The fraction of missing information is s + 2 (1 - s) / (df + 3).
    """
    first = tables[0]
    m = len(tables)
    values = np.array([table.values for table in tables])
    spread = np.nan_to_num(between_imputations(values))  # a row without a value spoils no other
    covariance = np.mean([table.covariance for table in tables], axis=0) + spread @ spread.T
    total = np.diag(covariance)
    share = np.square(spread).sum(axis=1) / np.where(total > 0, total, 1)

    def mean_of(name: str) -> Array | None:
        values_of_field = [getattr(table, name) for table in tables]
        return None if values_of_field[0] is None else np.mean(values_of_field, axis=0)

    inverse = share**2 / (m - 1)
    if (complete := mean_of("df")) is not None:
        inverse += (complete + 3) / ((complete + 1) * complete * (1 - share))
    df = 1 / np.maximum(inverse, 1 / NORMAL_DF)
    unit_df = mean_of("unit_df")
    of_means = [table.of_means for table in tables if table.of_means]
    return replace(
        first,
        values=values.mean(axis=0),
        covariance=covariance,
        df=df,
        bounds=None,
        failed=max(table.failed for table in tables),
        effective_df=mean_of("effective_df"),
        unit_df=None if unit_df is None else float(unit_df),
        of_means=combined(of_means) if of_means else None,
        missing_information=share + 2 * (1 - share) / (df + 3),
    )
