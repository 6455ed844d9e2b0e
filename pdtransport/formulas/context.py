"""What a function may know beyond its arguments: the rows' counts, and what it learned before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdtransport.arrays import Array, first_reaching, weighted_moments
from pdtransport.formulas.values import Refusal, Subset, flag, is_rows, number

_RANK_ROUNDING = 4 * np.finfo(float).eps  # a position this near a rank is that rank, as in R
# Hyndman and Fan's constants (a, b) for each type of quantile that interpolates.
_PLOTTING_POSITIONS = {
    4: (0, 1),
    5: (0.5, 0.5),
    6: (0, 0),
    7: (1, 1),
    8: (1 / 3, 1 / 3),
    9: (3 / 8, 3 / 8),
}


@dataclass(frozen=True)
class Sample:
    """Numbers that each stand for ``counts`` equal ones, without being repeated."""

    values: Array
    counts: Array | None = None

    @cached_property
    def size(self) -> float:
        return float(len(self.values) if self.counts is None else self.counts.sum(dtype=float))

    def where(self, chosen: Array) -> Sample:
        return Sample(self.values[chosen], None if self.counts is None else self.counts[chosen])

    def total(self, values: Array) -> float:
        """sum(counts * values), for ``values`` that has an entry for each of the sample's."""
        return float((values if self.counts is None else values * self.counts).sum())

    def mean(self) -> float:
        return weighted_moments(self.values, self.counts)[0]

    def variance(self, ddof: float = 1) -> float:
        """sum(counts * (x - mean)^2) / (size - ddof)."""
        _, mean_square = weighted_moments(self.values, self.counts)
        return float(np.divide(mean_square * self.size, self.size - ddof))

    def ranked(self, ranks: Array) -> Array:
        """The values at these ranks, where the smallest has rank 1."""
        return first_reaching(self.values, self.counts, np.floor(np.clip(ranks, 1, self.size)))

    def quantiles(self, probs: Array, kind: int = 7) -> Array:
        """R's quantiles of type ``kind``, 1 to 9 (Hyndman and Fan 1996), shaped like ``probs``.

        Each is (1 - share) x[rank] + share x[rank + 1] of the sorted values. Types 1 to 3 are steps
        at n p. The others interpolate, with rank + share = a + p (n + 1 - a - b).
        """
        n = self.size
        fuzz = 0.0 if kind == 7 else _RANK_ROUNDING
        if kind <= 3:
            position = n * probs - (0.5 if kind == 3 else 0)
            rank = np.floor(position * (1 + fuzz))
            on_a_value = rank % 2 if kind == 3 else (kind - 1) / 2
            share = np.where(position > rank, 1.0, on_a_value)
        else:
            a, b = _PLOTTING_POSITIONS[kind]
            position = a + probs * (n + 1 - a - b)
            rank = np.floor(position + fuzz)
            share = np.where(np.abs(position - rank) < fuzz, 0, position - rank)
        low, high = self.ranked(np.stack([rank, rank + 1]))
        return np.where((share == 0) | (low == high), low, (1 - share) * low + share * high)

    def median(self) -> float:
        return float(self.quantiles(np.array(0.5)))


@dataclass(frozen=True)
class Context:
    """What a function with a parameter ``context`` is given beside its arguments."""

    counts: Array | None  # (rows,): how many people each row stands for
    learned: dict[str, Any]  # by the text of the call; builtins and arrays only
    call: str = ""  # the text of the call that is being computed
    allows_missing: bool = False  # in a rule, where a missing value makes a row unknown

    def learn(self, compute: Callable[[], Any]) -> Any:
        """What this call takes from the rows: computed once, and reused for new rows."""
        if self.call not in self.learned:
            self.learned[self.call] = compute()
        return self.learned[self.call]

    def sample(self, x: Any, na_rm: Any = False) -> Sample:
        """A column, a part of one or a constant as the numbers that a statistic works on.

        Several columns count as one. Missing values are refused, or left out if ``na_rm``.
        """
        chosen = None
        if isinstance(x, Subset):
            x, chosen = x.values, x.chosen
        values = np.atleast_1d(number(x)).astype(float, copy=False)
        sample = Sample(values, self.counts if is_rows(x) else None)
        if chosen is not None:
            sample = sample.where(chosen)
        if sample.counts is not None and not sample.counts.all():
            sample = sample.where(sample.counts > 0)
        if values.ndim == 2:
            counts = None if sample.counts is None else sample.counts.repeat(values.shape[1])
            sample = Sample(sample.values.ravel(), counts)
        missing = np.isnan(sample.values)
        if not flag(na_rm, "na.rm") and missing.any():
            raise Refusal(
                f"{self.call} meets missing or undefined values. Correct those rows, or add "
                "na.rm = TRUE to a statistic"
            )
        sample = sample.where(~missing) if missing.any() else sample
        if not len(sample.values):
            raise Refusal(f"{self.call} has no values to work on. Check its rows")
        return sample
