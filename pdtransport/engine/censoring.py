"""1 / G(s|x): the weight with which a row still followed stands for those who were censored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array, before, blocks, tail_sums
from pdtransport.engine.follow_up import FollowUp, Hazard, row_blocks
from pdtransport.engine.quantity import Quantity, jointly
from pdtransport.engine.sums import Weights, summed

CERTAIN = 1 - 1e-12  # a hazard of censoring above this leaves G = 0
_SPAN = 64  # times


@dataclass(frozen=True)
class Censoring:
    follow: FollowUp
    hazard: Hazard

    def on(self, rows: slice) -> tuple[Array, Array]:
        """(rows, times): 1 / G while at risk, and 1 / (1 - hazard) while it matters later."""
        score, baseline = (part.value[0] for part in self.hazard)
        remaining = self.follow.last[rows, None] - np.arange(len(baseline))
        stays = remaining > 1
        slope = np.multiply.outer(score[rows], baseline)
        slope *= stays
        np.minimum(slope, CERTAIN, out=slope)  # a row that a resample left out may be past it
        np.reciprocal(np.subtract(1, slope, out=slope), out=slope)
        inverse = before(slope, np.multiply)
        inverse *= remaining > 0
        slope *= stays
        return inverse, slope

    def _blocks(self, horizons: int = 1) -> Iterator[tuple[slice, Array, Array]]:
        for rows in row_blocks(len(self.follow.last), self.follow.length, horizons):
            yield rows, *self.on(rows)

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
        value = np.concatenate(
            [inverse[np.arange(len(inverse)), last[rows]] for rows, inverse, _ in self._blocks()]
        )

        def pull(d: Array) -> tuple[Array, Array]:
            by_score, by_baseline = d * value, np.zeros((len(d), len(baseline)))
            for rows, _, slope in self._blocks(len(d)):
                by_baseline += (by_score[:, rows] * score[rows]) @ slope
                by_score[:, rows] *= slope @ baseline
            return by_score, by_baseline

        return jointly(value[None], self.hazard, pull)

    def at_risk(self, weights: Weights) -> Quantity:
        """At each time, the sum of w / G over the rows at risk."""
        w = weights.values.value[0]
        score, baseline = (part.value[0] for part in self.hazard)
        value = sum(w[rows] @ inverse for rows, inverse, _ in self._blocks())

        def by_weight(d: Array) -> Array:
            return np.hstack([d @ inverse.T for _, inverse, _ in self._blocks(len(d))])

        def pull(d: Array) -> tuple[Array, Array]:
            by_score, by_baseline = np.empty((len(d), len(w))), np.zeros(d.shape)
            for rows, inverse, slope in self._blocks(_SPAN):
                by_score[:, rows] = d @ (inverse * before(slope * baseline)).T * w[rows]
                slope *= (w * score)[rows, None]
                later = np.zeros((len(d), len(inverse)))
                for span in reversed(list(blocks(len(baseline), _SPAN))):
                    within = np.triu(slope[:, span].T @ inverse[:, span], 1)
                    by_baseline[:, span] += later @ slope[:, span] + d[:, span] @ within.T
                    later += d[:, span] @ inverse[:, span].T
            return by_score, by_baseline

        through_g = jointly(np.zeros((1, len(baseline))), self.hazard, pull)
        return summed(weights, np.asarray(value), by_weight, [(through_g, lambda d: d)])


def uncensored(hazard: Quantity) -> Quantity:
    """G(s) without covariates: the product of 1 - hazard over the times before s."""
    kept = 1 - np.minimum(hazard.value, 1)
    value = before(kept, np.multiply)
    return Quantity(value, [(hazard, lambda d: -tail_sums(d * value) / np.where(kept, kept, 1))])
