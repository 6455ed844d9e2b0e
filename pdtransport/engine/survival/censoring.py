"""1 / G(s|x): the weight with which a row still followed stands for those who were censored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array, before, blocks, down, tail_sums
from pdtransport.engine.quantity import Quantity, jointly
from pdtransport.engine.sums import Weights, summed
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, row_blocks

CERTAIN = 1 - 1e-12  # a hazard of censoring above this leaves G = 0
_SPAN = 64  # times


@dataclass(frozen=True)
class Censoring:
    follow: FollowUp
    hazard: Hazard

    def on(self, rows: Array) -> tuple[Array, Array]:
        """(times, rows): 1 / G while at risk, and 1 / (1 - hazard) while it matters later.

        The times end with the first at which none of these rows is at risk.
        """
        last = self.follow.last[rows]
        score, baseline = (
            self.hazard.score.value[0],
            self.hazard.baseline.value[0, : last.max() + 1],
        )
        ending = slice(max(last.min() - 1, 0), None)  # before which every row stays
        remaining = last - np.arange(len(baseline))[ending, None]
        slope = np.multiply.outer(baseline, score[rows])
        slope[ending] *= remaining > 1
        if baseline.max() * score[rows].max() > CERTAIN:  # as a row that a resample left out may be
            np.minimum(slope, CERTAIN, out=slope)
        np.reciprocal(np.subtract(1, slope, out=slope), out=slope)
        inverse = np.empty(slope.shape)
        inverse[0], inverse[1:] = 1, slope[:-1]
        down(inverse, np.multiply)[ending] *= remaining > 0
        slope[ending] *= remaining > 1
        return inverse, slope

    def row_blocks(self, times: int = 0) -> Iterator[Array]:
        """Rows that leave at about the same time, so that later times need no work."""
        order = np.argsort(self.follow.last, kind="stable")
        return (order[part] for part in row_blocks(len(order), max(times, self.follow.length)))

    def _blocks(self) -> Iterator[tuple[Array, slice, Array, Array]]:
        for rows in self.row_blocks():
            inverse, slope = self.on(rows)
            yield rows, slice(len(slope)), inverse, slope

    def first_certain(self, present: Array) -> int | None:
        """The first time at which a row that goes on to be followed was certain to be censored."""
        score, baseline = (part.value[0] for part in self.hazard)
        greatest = np.zeros(self.follow.length + 1)
        np.maximum.at(greatest, self.follow.last, score * present)
        certain = np.maximum.accumulate(greatest[:1:-1])[::-1] * baseline[:-1] > CERTAIN
        return int(certain.argmax()) if certain.any() else None

    def at_exit(self) -> Quantity:
        """1 / G at the last time at which each row is at risk."""
        score, baseline = (part.value[0] for part in self.hazard)
        last = np.maximum(self.follow.last - 1, 0)
        value = np.empty(len(last))
        for rows, _, inverse, _ in self._blocks():
            value[rows] = inverse[last[rows], np.arange(len(rows))]

        def pull(d: Array) -> tuple[Array, Array]:
            by_score, by_baseline = d * value, np.zeros((len(d), len(baseline)))
            for rows, times, _, slope in self._blocks():
                by_baseline[:, times] += (by_score[:, rows] * score[rows]) @ slope.T
                by_score[:, rows] *= baseline[times] @ slope
            return by_score, by_baseline

        return jointly(value[None], self.hazard, pull)

    def at_risk(self, weights: Weights) -> Quantity:
        """At each time, the sum of w / G over the rows at risk."""
        w = weights.values.value[0]
        score, baseline = (part.value[0] for part in self.hazard)
        value = np.zeros(len(baseline))
        for rows, times, inverse, _ in self._blocks():
            value[times] += inverse @ w[rows]

        def by_weight(d: Array) -> Array:
            found = np.empty((len(d), len(w)))
            for rows, times, inverse, _ in self._blocks():
                found[:, rows] = d[:, times] @ inverse
            return found

        def pull(d: Array) -> tuple[Array, Array]:
            by_score, by_baseline = np.empty((len(d), len(w))), np.zeros(d.shape)
            for rows, times, inverse, slope in self._blocks():
                earlier = down(slope * baseline[times, None])[:-1]
                by_score[:, rows] = d[:, 1 : times.stop] @ (inverse[1:] * earlier) * w[rows]
                slope *= (w * score)[rows]
                later = np.zeros((len(d), len(rows)))
                for span in reversed(list(blocks(times.stop, _SPAN))):
                    within = np.triu(slope[span] @ inverse[span].T, 1)
                    by_baseline[:, span] += later @ slope[span].T + d[:, span] @ within.T
                    later += d[:, span] @ inverse[span]
            return by_score, by_baseline

        through_g = jointly(np.zeros((1, len(baseline))), self.hazard, pull)
        return summed(weights, value, by_weight, [(through_g, lambda d: d)])


def uncensored(hazard: Quantity) -> Quantity:
    """G(s) without covariates: the product of 1 - hazard over the times before s."""
    kept = 1 - np.minimum(hazard.value, 1)
    value = before(kept, np.multiply)
    return Quantity(value, [(hazard, lambda d: -tail_sums(d * value) / np.where(kept, kept, 1))])
