"""Columns that are only described, and may therefore have missing values."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames

MAX_LEVELS = 200  # each is a line of the balance table; more suggest an identifier


def read_described(
    name: str, frames: Frames, positions: Array, coded: bool = False
) -> Amount | Categories:
    """A column on some rows, where a missing number is NaN and a missing label has the code -1.

    If ``coded``, its values are categories whatever its dtype.
    """
    column = frames.column(name).take(positions)
    return described_column(name, column, ~column.missing(), frames.notes, coded)


def described_column(
    name: str, column: Column, known: Array, notes: Notes, coded: bool
) -> Amount | Categories:
    """A column's values where the mask ``known`` is true, with NaN or the code -1 elsewhere."""
    if not known.any():
        raise TransportError(f"Column {name!r} has no values in the rows analysed. Remove it.")
    values = column.take(np.flatnonzero(known)).read("declared" if coded else "covariate", notes)
    if not isinstance(values, np.ndarray):
        codes = np.full(len(known), -1, dtype=np.int32)
        codes[known] = values.codes
        if len(values.categories) > MAX_LEVELS:
            raise TransportError(
                f"Column {name!r} has {len(values.categories):,} levels, too many to describe. Is "
                "it an identifier? Remove it, or group its values."
            )
        return Categories(name, codes, tuple(values.categories))
    values = values.astype(float, copy=False)
    if not np.isfinite(values).all():
        raise TransportError(f"Column {name!r} has infinite values. Correct those rows.")
    center = float(np.median(values))
    numbers = np.full(len(known), np.nan)
    numbers[known] = values - center
    return Amount(name, numbers, center, 1.0)


def columns_of(covariate: Amount | Categories, rows: slice) -> dict[str, Array]:
    """A covariate as numbers in its own units: a category gives an indicator for each level."""
    if isinstance(covariate, Amount):
        return {covariate.name: covariate.values[rows] * covariate.scale + covariate.center}
    codes = covariate.codes[rows]
    return {
        f"{covariate.name}: {level}": np.where(codes < 0, np.nan, codes == i)
        for i, level in enumerate(covariate.levels)
    }


def standardized_gap(first: tuple[float, float], second: tuple[float, float]) -> float:
    """The standardized mean difference (m1 - m2) / sqrt((s1^2 + s2^2) / 2).

    Each argument is a mean and a variance. Two constants differ by 0, or by infinity.
    """
    gap = first[0] - second[0]
    spread = np.sqrt((first[1] + second[1]) / 2)
    if spread:
        return gap / spread
    return np.copysign(np.inf, gap) if gap else 0.0
