"""Sums of the payoff k(s) over times, for all horizons at once.

The derivatives in ``paths`` need L(s), the payoff still to come after s, for every horizon, time
and row. That array would be too large, but only its sums over times or over rows are ever used, and
those follow from running sums that do not depend on the horizon.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, accumulate_lines
from pdtransport.engine.survival.follow_up import Payoff

_MANY_HORIZONS = 20  # from here on, running sums are quicker than a product with k


class PayoffSums:
    """A payoff on a grid of times, and its products with arrays of (times, rows).

    k(s) is k*(s), either 1 or horizon - s, cut off after the horizon. A sum of k*(s) values(s)
    follows for every horizon from its *moments*: the sum of values(s), and that of s values(s).
    """

    def __init__(self, payoff: Payoff, grid: Array) -> None:
        self.payoff = payoff
        self.grid = grid
        self.k = payoff.on(grid)  # (horizons, times)
        self.ends = np.searchsorted(grid, payoff.horizons, "right")  # the first place after each

    def to_horizon(self, values: Array, start: int = 0) -> Array:
        """The sum of k(s) values(s), (horizons, rows). ``values`` begin at the place ``start``.

        For many horizons, the values and s times them are summed once between neighbouring
        horizons, and these sums are then accumulated.
        """
        if len(self.k) < _MANY_HORIZONS:
            return self.k[:, start:] @ values
        cuts, cut_of_horizon = np.unique(np.maximum(self.ends - start, 0), return_inverse=True)
        powers = self.grid[start:] ** np.arange(2 if self.payoff.time_lost else 1)[:, None]
        spans = map(slice, [0, *cuts], cuts)
        sums = accumulate_lines(np.array([powers[:, span] @ values[span] for span in spans]))
        return self.of_moments(list(sums[cut_of_horizon].swapaxes(0, 1)))

    def of_moments(self, moments: Sequence[Array]) -> Array:
        """The sum of k*(s) values(s), (horizons, ...), from its moments. A risk needs the first."""
        if self.payoff.time_lost:
            return self.payoff.horizons[:, None] * moments[0] - moments[1]
        return moments[0]


class Tails:
    """L(s), the sum of k(u) density(u) over the times u after s. ``density`` is (times, rows).

    Both methods sum factor(s) L(s), where the factor is (times s, rows). By default those times are
    the grid's. For others, such as those of censoring, ``starts`` gives the first place of the grid
    that is after each.
    """

    def __init__(self, density: Array, sums: PayoffSums) -> None:
        self.density = density
        self.sums = sums

    @cached_property
    def moments(self) -> list[Array]:
        """The sum of the density from each time on and, for time lost, that of s times it."""
        moments = [_sums_from_each(self.density)]
        if self.sums.payoff.time_lost:
            moments.append(_sums_from_each(self.density * self.sums.grid[:, None]))
        return moments

    @cached_property
    def past_horizon(self) -> Array:
        """The sum of k*(u) density(u) over the times after each horizon, (horizons, rows)."""
        return self.sums.of_moments([moment[self.sums.ends] for moment in self.moments])

    def over_times(self, factor: Array, starts: Array | None = None) -> Array:
        """The sum over s of factor(s) L(s), (horizons, rows). ``factor`` is overwritten.

        With the order of summation changed, that is the sum over u of k(u) density(u) times the
        total of the factor before u.
        """
        totals = accumulate_lines(factor)
        if starts is None:
            first = 1
            totals = totals[:-1]
        else:
            first = starts[0]
            places = np.arange(first, len(self.density))
            totals = totals[np.searchsorted(starts, places, "right") - 1]
        totals *= self.density[first:]
        return self.sums.to_horizon(totals, first)

    def over_rows(self, d: Array, factor: Array, starts: Array | None = None) -> Array:
        """The sum over rows of d factor(s) L(s), (horizons, times). ``d`` is (horizons or 1, rows).

        L(s) is the sum of k*(u) density(u) over all u after s, less the same sum past the
        horizon; or 0, if no time after s is within the horizon.
        """
        places = slice(1, None) if starts is None else starts
        total = (-d * self.past_horizon) @ factor.T
        total += self.sums.of_moments([d @ (factor * moment[places]).T for moment in self.moments])
        total[np.arange(len(self.density) + 1)[places] >= self.sums.ends[:, None]] = 0
        return total


def _sums_from_each(values: Array) -> Array:
    """The sum of (times, rows) from each time on, and then a line of 0s.

    Summed from the end, tiny tails keep their digits.
    """
    tails = np.empty((len(values) + 1, values.shape[1]))
    tails[:-1] = values
    tails[-1] = 0
    accumulate_lines(tails[::-1])
    return tails
