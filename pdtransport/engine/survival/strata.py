"""Follow-up in strata, each of which has risk sets and a baseline of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.survival.follow_up import FollowUp


@dataclass(frozen=True)
class StratifiedFollowUp:
    """The sums of ``FollowUp`` on the strata's grids, laid end to end.

    A row is at risk only at times of its own stratum.
    """

    members: Sequence[Array]  # each stratum's rows
    strata: Sequence[FollowUp]  # on those rows
    event: Array  # (rows,): the events that count, which may be only some of the strata's

    def _each(self) -> Iterator[tuple[Array, FollowUp, slice]]:
        """The rows, follow-up and places on the joint grid of each stratum that has times."""
        start = 0
        for rows, follow in zip(self.members, self.strata, strict=True):
            if follow.length:
                yield rows, follow, slice(start, start + follow.length)
            start += follow.length

    def at_risk(self, values: Array) -> Array:
        """From (..., rows) to (..., times): the sum over the rows at risk."""
        sums = [follow.at_risk(values[..., rows]) for rows, follow, _ in self._each()]
        return np.concatenate(sums, axis=-1)

    def events(self, values: Array) -> Array:
        """From (..., rows) to (..., times): the sum over the rows whose event is at that time."""
        values = values * self.event
        sums = [follow.events(values[..., rows]) for rows, follow, _ in self._each()]
        return np.concatenate(sums, axis=-1)

    def while_at_risk(self, values: Array) -> Array:
        """From (..., times) to (..., rows): the sum over the times at which each is at risk."""
        sums = np.zeros((*values.shape[:-1], len(self.event)))
        for rows, follow, times in self._each():
            sums[..., rows] = follow.while_at_risk(values[..., times])
        return sums

    def at_event(self, values: Array) -> Array:
        """From (..., times) to (..., rows): the value at each row's event, or 0 without one."""
        by_row = np.zeros((*values.shape[:-1], len(self.event)))
        for rows, follow, times in self._each():
            by_row[..., rows] = follow.at_event(values[..., times])
        return by_row * self.event
