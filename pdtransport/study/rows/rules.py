"""A rule such as "age >= 50 & sbp > 130", on columns that may have missing values."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.context import Context
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.values import is_logical, is_rows, logical, number
from pdtransport.study.reading.frames import Frames


def verdicts(rule: Expression, frames: Frames, rows: Array) -> tuple[Array, Array]:
    """Of a mask of ``rows``, masks of those who meet a rule and of those for whom it is unknown."""
    meets, unknown = np.zeros_like(rows), np.zeros_like(rows)
    counts = None if frames.counts is None else np.nan_to_num(frames.counts[rows])
    meets[rows], unknown[rows] = evaluate_rule(rule, frames, np.flatnonzero(rows), counts)
    return meets, unknown


def evaluate_rule(
    expression: Expression, frames: Frames, positions: Array, counts: Array | None = None
) -> tuple[Array, Array]:
    """Masks over ``positions``: where a rule is true, and where it is unknown.

    Missing values follow R's logic, in which FALSE & NA is FALSE. ``counts`` are the people in each
    of those rows, for a statistic such as a median.
    """

    def read(name: str, reading: Reading) -> Any:
        column = frames.column(name).take(positions)
        missing = column.missing()
        if not missing.any():
            return column.read(reading, frames.notes)
        if missing.all():
            return logical(~missing, missing)
        known = column.take(~missing).read(reading, frames.notes)
        if isinstance(known, pd.Categorical):
            return known.take(np.where(missing, -1, np.cumsum(~missing) - 1), allow_fill=True)
        values = np.full(len(missing), np.nan)
        values[~missing] = known
        return logical(values == 1, missing) if is_logical(known) else values

    result = expression.compute(read, Context(counts, {}, allows_missing=True))
    if not (is_rows(result) and is_logical(result) and result.ndim == 1):
        raise TransportError(
            f"The rule {expression.label!r} does not give TRUE or FALSE for each row. Write a "
            f'comparison, such as "`{expression.columns[0]}` == 1".'
        )
    values = number(result)
    return values == 1, np.isnan(values)
