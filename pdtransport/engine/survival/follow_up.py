"""Rows followed over a grid of times, and what an event at each time is worth."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, blocks, tail_sums
from pdtransport.engine.quantity import Operand, Pull, Quantity, RowTerm

# The size of one block of times by rows.
_CELLS = 1 << 17  # usually, to stay in the processor's cache
_LEAST_ROWS = 256  # below which running sums over the times are slow
_MOST_CELLS = 1 << 21  # whatever the grid, to bound the memory


@dataclass(frozen=True)
class FollowUp:
    """When each row is at risk on a grid of times, and whether its follow-up ends in an event.

    Its methods are sums over rows or over times, without a table of rows by times. They come in
    pairs, of which each is the other's transpose and so its pull: ``at_risk`` with
    ``while_at_risk``, and ``events`` with ``at_event``.
    """

    last: Array  # (rows,): a row is at risk at this many of the grid's first times
    event: Array  # (rows,): whether it has an event at the last of them
    length: int  # of the grid

    @classmethod
    def on(cls, grid: Array, time: Array, event: Array) -> FollowUp:
        """From each row's time and whether it is an event's; events after the grid are ignored.

        Every event up to the end of the grid must be at one of its times.
        """
        return cls(np.searchsorted(grid, time, "right"), event & (time <= grid[-1]), len(grid))

    def at_risk(self, values: Array) -> Array:
        """From (..., rows) to (..., times): the sum over the rows at risk."""
        return tail_sums(self._by_last(values))[..., :-1]

    def events(self, values: Array) -> Array:
        """From (..., rows) to (..., times): the sum over the rows whose event is at that time."""
        return self._by_last(values * self.event)[..., 1:]

    def _by_last(self, values: Array) -> Array:
        """From (..., rows) to (..., times + 1): the sum over rows with each value of ``last``."""
        sums = [np.bincount(self.last, row, self.length + 1) for row in np.atleast_2d(values)]
        return np.reshape(sums, (*values.shape[:-1], self.length + 1))

    def while_at_risk(self, values: Array) -> Array:
        """From (..., times) to (..., rows): the sum over the times at which each is at risk."""
        sums = np.zeros((*values.shape[:-1], self.length + 1))
        np.cumsum(values, axis=-1, out=sums[..., 1:])
        return sums.take(self.last, axis=-1)

    def at_event(self, values: Array) -> Array:
        """From (..., times) to (..., rows): the value at each row's event, or 0 without one."""
        if not self.length:  # nobody has an event, as in an arm in which nobody is censored
            return np.zeros((*values.shape[:-1], len(self.last)))
        return values.take(self.last - 1, axis=-1) * self.event


class Hazard(NamedTuple):
    """A proportional hazard in discrete time: baseline(s) score(x), where score = exp(x'b)."""

    score: Quantity  # (1, rows)
    baseline: Quantity  # (1, times)


@dataclass(frozen=True)
class Payoff:
    """k(s), what an event at s is worth: 1 for a risk, or horizon - s for time lost.

    It is 0 after the horizon.
    """

    horizons: Array
    time_lost: bool

    @property
    def greatest(self) -> Array:
        """The most that an event can be worth, (horizons, 1): 1, or for time lost the horizon."""
        return self.horizons[:, None] if self.time_lost else np.ones((len(self.horizons), 1))

    def on(self, grid: Array) -> Array:
        """k(s) at each time of the grid, (horizons, times)."""
        horizons = self.horizons[:, None]
        return np.maximum(horizons - grid, 0.0) if self.time_lost else (grid <= horizons) * 1.0

    def at_event(self, follow: FollowUp, grid: Array) -> Operand:
        """k(T) for a row with an event, and otherwise 0; (horizons, rows)."""
        return follow.at_event(self.on(grid))


class Probe(Payoff):
    """A payoff whose derivatives are a whole curve of risks, in one pass over the rows.

    Give each of the ``times`` t an amount a_t, and let k(s) be the sum of those with t >= s. Every
    estimator is linear in k, so it is the sum of a_t times the risk at t, and its derivative in a_t
    is that risk. The derivative is taken where all the ``amounts`` are 0, since every value and
    every other derivative is then 0, and costs nothing.
    """

    def __init__(self, times: Array) -> None:
        super().__init__(times[-1:], time_lost=False)
        self.times = times
        no_rows = RowTerm(slice(0, 0), lambda d, _: d[:, :0])  # so that it is not a constant
        self.amounts = Quantity(np.zeros(len(times)), term=no_rows)

    def zeros(self, rows: int, grid: Array, by_payoff: Pull) -> Quantity:
        """A value that is linear in k, and so 0; (1, rows). ``by_payoff`` is its pull to k."""
        places = np.searchsorted(grid, self.times, "right")

        def pull(d: Array) -> Array:
            return np.append(0, by_payoff(d).cumsum())[None, places]

        return Quantity(np.zeros(rows), [(self.amounts, pull)])

    def at_event(self, follow: FollowUp, grid: Array) -> Quantity:
        return self.zeros(len(follow.last), grid, follow.events)


def row_blocks(rows: int, times: int) -> Iterator[slice]:
    """Blocks of rows for which a table of times by rows is quick to work on, and bounded."""
    times = max(times, 1)
    return blocks(rows, max(1, min(max(_CELLS // times, _LEAST_ROWS), _MOST_CELLS // times)))
