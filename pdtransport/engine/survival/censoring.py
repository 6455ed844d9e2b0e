"""1 / G(s|x): the weight with which a row still followed stands for those who were censored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array, accumulate_before, accumulate_lines, blocks, tail_sums
from pdtransport.engine.quantity import Quantity, with_joint_pull
from pdtransport.engine.sums import Weights, weighted_statistic
from pdtransport.engine.survival.follow_up import FollowUp, Hazard, row_blocks

CERTAIN = 1 - 1e-12  # a hazard of censoring above this is 1 but for rounding, and leaves G = 0
_SPAN = 64  # times whose pairs are taken in one matrix product


@dataclass(frozen=True)
class Censoring:
    """Some rows' follow-up, and their hazard of censoring c(s) = baseline(s) score, on one grid.

    G(s) is the product of 1 - c over the times before s, and U(s) is 1 / G(s) while a row is at
    risk and 0 afterwards. Every derivative here follows from

        dU(s) / dc(r) = U(s) / (1 - c(r)), for r before s.
    """

    follow: FollowUp
    hazard: Hazard

    def inverse_and_growth(self, rows: Array) -> tuple[Array, Array]:
        """U(s); and 1 / (1 - c(s)) where a row is followed beyond s, or else 0.

        Both are (times, rows). The times end with the first at which none of ``rows`` is at risk.
        """
        last = self.follow.last[rows]
        score = self.hazard.score.value[0, rows]
        baseline = self.hazard.baseline.value[0, : last.max() + 1]
        exits = slice(max(last.min() - 1, 0), None)  # before these times, every row stays
        times_left = last - np.arange(len(baseline))[exits, None]
        hazard = np.multiply.outer(baseline, score)
        hazard[exits] *= times_left > 1
        if baseline.max() * score.max() > CERTAIN:  # as for a row that a resample left out
            np.minimum(hazard, CERTAIN, out=hazard)
        growth = np.reciprocal(np.subtract(1, hazard, out=hazard), out=hazard)
        inverse = np.empty(growth.shape)
        inverse[0] = 1
        inverse[1:] = growth[:-1]
        accumulate_lines(inverse, np.multiply)
        inverse[exits] *= times_left > 0
        growth[exits] *= times_left > 1
        return inverse, growth

    def row_blocks(self, times: int = 0) -> Iterator[Array]:
        """Blocks of rows that leave at about the same time, so that later times need no work.

        ``times`` is the length of any longer grid on which the caller will hold a block.
        """
        order = np.argsort(self.follow.last, kind="stable")
        return (order[block] for block in row_blocks(len(order), max(times, self.follow.length)))

    def _blocks(self) -> Iterator[tuple[Array, slice, Array, Array]]:
        """Each block's rows, the times that matter to them, and their ``inverse_and_growth``."""
        for rows in self.row_blocks():
            inverse, growth = self.inverse_and_growth(rows)
            yield rows, slice(len(growth)), inverse, growth

    def first_certain(self, present: Array) -> int | None:
        """The first place of the grid at which c is 1 for a row that is followed beyond it.

        Only the rows marked ``present`` count. None means that all of them have a finite U.
        """
        score, baseline = (factor.value[0] for factor in self.hazard)
        greatest = np.zeros(self.follow.length + 1)  # score, by the number of times at risk
        np.maximum.at(greatest, self.follow.last, score * present)
        certain = np.maximum.accumulate(greatest[:1:-1])[::-1] * baseline[:-1] > CERTAIN
        return int(certain.argmax()) if certain.any() else None

    def at_exit(self) -> Quantity:
        """1 / G(T), where T is the last time at which a row is at risk; (1, rows).

        Its derivative in c(r) is 1 / (G(T) (1 - c(r))), for r before T.
        """
        score, baseline = (factor.value[0] for factor in self.hazard)
        last = np.maximum(self.follow.last - 1, 0)
        value = np.empty(len(last))
        for rows, _, inverse, _ in self._blocks():
            value[rows] = inverse[last[rows], np.arange(len(rows))]

        def pull(d: Array) -> tuple[Array, Array]:
            by_score = d * value
            by_baseline = np.zeros((len(d), len(baseline)))
            for rows, times, _, growth in self._blocks():
                by_baseline[:, times] += (by_score[:, rows] * score[rows]) @ growth.T
                by_score[:, rows] *= baseline[times] @ growth
            return by_score, by_baseline

        return with_joint_pull(value[None], self.hazard, pull)

    def at_risk(self, weights: Weights) -> Quantity:
        """The risk set with weights w / G: at each time, the sum of w U(s) over rows; (1, times).

        The derivative at s is U(s) in a row's w, and w U(s) / (1 - c(r)) in its c(r), for r
        before s.
        """
        w = weights.values.value[0]
        score, baseline = (factor.value[0] for factor in self.hazard)
        value = np.zeros(len(baseline))
        for rows, times, inverse, _ in self._blocks():
            value[times] += inverse @ w[rows]

        def by_weight(d: Array) -> Array:
            derivative = np.empty((len(d), len(w)))
            for rows, times, inverse, _ in self._blocks():
                derivative[:, rows] = d[:, times] @ inverse
            return derivative

        def pull(d: Array) -> tuple[Array, Array]:
            by_score = np.empty((len(d), len(w)))
            by_baseline = np.zeros(d.shape)
            for rows, times, inverse, growth in self._blocks():
                # d log U(s) / d score is the sum of baseline(r) / (1 - c(r)) over r before s.
                log_slope = accumulate_lines(growth * baseline[times, None])[:-1]
                by_score[:, rows] = d[:, 1 : times.stop] @ (inverse[1:] * log_slope) * w[rows]
                # The baseline at r needs every later s: those in its own span pair by pair, and
                # those in later spans through their running sum of d(s) U(s).
                growth *= (w * score)[rows]
                later = np.zeros((len(d), len(rows)))
                for span in reversed(list(blocks(times.stop, _SPAN))):
                    pairs = np.triu(growth[span] @ inverse[span].T, 1)
                    by_baseline[:, span] += later @ growth[span].T + d[:, span] @ pairs.T
                    later += d[:, span] @ inverse[span]
            return by_score, by_baseline

        through_hazard = with_joint_pull(np.zeros((1, len(baseline))), self.hazard, pull)
        return weighted_statistic(weights, value, by_weight, [(through_hazard, lambda d: d)])


def uncensored(hazard: Quantity) -> Quantity:
    """G0(s), the product of 1 - c over the times before s, for a c without covariates; (1, times).

    Its derivative in c(r) is -G0(s) / (1 - c(r)), for r before s.
    """
    kept = 1 - np.minimum(hazard.value, 1)
    value = accumulate_before(kept, np.multiply)
    return Quantity(value, [(hazard, lambda d: -tail_sums(d * value) / np.where(kept, kept, 1))])
