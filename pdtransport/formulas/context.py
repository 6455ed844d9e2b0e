"""What a function may know beyond its arguments: the rows' counts, and what it learned before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.values import Refusal, Subset, flag, is_rows, number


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
        return float((values if self.counts is None else values * self.counts).sum())

    def mean(self) -> float:
        return self.total(self.values) / self.size

    def variance(self, ddof: float = 1) -> float:
        return float(np.divide(self.total((self.values - self.mean()) ** 2), self.size - ddof))

    def ranked(self, ranks: Array) -> Array:
        """The values at these ranks, where the smallest has rank 1."""
        ranks = np.clip(ranks, 1, self.size).astype(np.int64)
        if self.counts is None:
            return np.sort(self.values)[ranks - 1]
        order = np.argsort(self.values)
        return self.values[order[np.searchsorted(np.cumsum(self.counts[order]), ranks)]]

    def quantiles(self, probs: Array, kind: int = 7) -> Array:
        """Hyndman and Fan's nine definitions, by their numbers."""
        n, fuzz = self.size, 0.0 if kind == 7 else 4 * np.finfo(float).eps
        if kind <= 3:
            position = n * probs - (0.5 if kind == 3 else 0)
            rank = np.floor(position * (1 + fuzz))
            on_a_value = rank % 2 if kind == 3 else (kind - 1) / 2
            share = np.where(position > rank, 1.0, on_a_value)
        else:
            a, b = {4: (0, 1), 5: (0.5, 0.5), 6: (0, 0), 7: (1, 1), 8: (1 / 3, 1 / 3)}.get(
                kind, (3 / 8, 3 / 8)
            )
            position = a + probs * (n + 1 - a - b)
            rank = np.floor(position + fuzz)
            share = np.where(np.abs(position - rank) < fuzz, 0, position - rank)
        low, high = self.ranked(np.stack([rank, rank + 1]))
        return np.where((share == 0) | (low == high), low, (1 - share) * low + share * high)

    def median(self) -> float:
        return float(self.quantiles(np.array(0.5)))


@dataclass(frozen=True)
class Context:
    counts: Array | None
    learned: dict[str, Any]  # by the text of the call; builtins and arrays only
    call: str = ""
    allows_missing: bool = False  # in a rule, where a missing value makes a row unknown

    def learn(self, compute: Callable[[], Any]) -> Any:
        """What this call takes from the rows: computed once, and reused for new rows."""
        if self.call not in self.learned:
            self.learned[self.call] = compute()
        return self.learned[self.call]

    def sample(self, x: Any, na_rm: Any = False) -> Sample:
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
