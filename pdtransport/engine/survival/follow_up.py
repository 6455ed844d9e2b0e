"""Rows followed over a grid of times, and what an event at each time is worth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, blocks, tail_sums
from pdtransport.engine.quantity import Quantity

_CELLS, _MOST_CELLS = 1 << 17, 1 << 21  # of one block of times by rows; no more is ever held


@dataclass(frozen=True)
class FollowUp:
    """A row is at risk at the first ``last`` times of the grid, and may end with an event."""

    last: Array
    event: Array  # whether it has one
    length: int  # of the grid

    @classmethod
    def on(cls, grid: Array, time: Array, event: Array) -> FollowUp:
        """Every event up to the end of the grid must be at one of its times."""
        return cls(np.searchsorted(grid, time, "right"), event & (time <= grid[-1]), len(grid))

    def at_risk(self, values: Array) -> Array:
        """From (..., rows) to (..., times): the sum over the rows at risk."""
        return tail_sums(self._by_last(values))[..., :-1]

    def events(self, values: Array) -> Array:
        """The same, over the rows that have their event at each time."""
        return self._by_last(values * self.event)[..., 1:]

    def _by_last(self, values: Array) -> Array:
        sums = [np.bincount(self.last, row, self.length + 1) for row in np.atleast_2d(values)]
        return np.reshape(sums, (*values.shape[:-1], self.length + 1))

    def while_at_risk(self, values: Array) -> Array:
        """From (..., times) to (..., rows): the sum over the times at which each is at risk."""
        sums = np.zeros((*values.shape[:-1], self.length + 1))
        np.cumsum(values, axis=-1, out=sums[..., 1:])
        return sums[..., self.last]

    def at_event(self, values: Array) -> Array:
        """The same: the value at each row's event, or 0."""
        return values[..., self.last - 1] * self.event


class Hazard(NamedTuple):
    """h(s|x) = baseline(s) score(x)"""

    score: Quantity  # (1, rows)
    baseline: Quantity  # (1, times)


@dataclass(frozen=True)
class Payoff:
    """k(s) for each horizon: 1 for a risk, or else the time from s to the horizon."""

    horizons: Array
    time_lost: bool

    def line(self, grid: Array) -> Array:
        """(horizons, times), continued past each horizon."""
        if self.time_lost:
            return self.horizons[:, None] - grid
        return np.ones((len(self.horizons), len(grid)))

    def counts(self, grid: Array) -> Array:
        return grid <= self.horizons[:, None]

    def on(self, grid: Array) -> Array:
        return self.line(grid) * self.counts(grid)


def row_blocks(rows: int, times: int) -> Iterator[slice]:
    """Running sums over the times are quick only on a few hundred rows at once."""
    times = max(times, 1)
    return blocks(rows, max(1, min(max(_CELLS // times, 256), _MOST_CELLS // times)))
