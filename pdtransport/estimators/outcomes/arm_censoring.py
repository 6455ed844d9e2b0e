"""One arm's G(s), the chance of being uncensored before s, and the sums that divide by it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cached_property, partial, reduce

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.sums import Weights, weighted_statistic
from pdtransport.engine.survival.censoring import Censoring, uncensored
from pdtransport.engine.survival.follow_up import FollowUp
from pdtransport.engine.survival.paths import Losses
from pdtransport.errors import TransportError
from pdtransport.models.censoring import CensoringModel, CensoringStratum
from pdtransport.models.hazards import CENSORED, TimesToEvent
from pdtransport.models.working import Models


class ArmCensoring:
    """The censoring of one arm's rows. Each sum is taken stratum by stratum, and put together."""

    def __init__(self, models: Models, arm: int) -> None:
        self.models = models
        self.arm = arm
        self.model = CensoringModel.of(models)
        rows = models.rows.arms[arm]
        time, status, _ = TimesToEvent.of(models.study)
        self.time = time[rows]
        self.ended = status[rows] != CENSORED
        self._present = models.v[0, rows] > 0  # a resample leaves some rows out

    @property
    def has_covariates(self) -> bool:
        """Whether G differs between the rows of a stratum."""
        return self.model.has_coefficients(self.arm)

    @cached_property
    def strata(self) -> list[CensoringStratum]:
        """The groups of the arm's rows that each have a baseline, with their fitted hazards."""
        return self.models.once(
            ("censoring strata", self.arm), partial(self.model.strata, self.arm)
        )

    def cancels(self, weights: Weights) -> bool:
        """Whether G is the same for all the rows that have weight, and so cancels from a ratio."""
        return not self.has_covariates and len(self._weighted_strata(weights)) <= 1

    def _weighted_strata(self, weights: Weights) -> list[CensoringStratum]:
        return [s for s in self.strata if weights.values.value[0, s.places].any()]

    def by_row(self, of_stratum: Callable[[CensoringStratum], Quantity]) -> Quantity:
        """Values (..., the arm's rows), from a function that gives those of a stratum's rows."""
        if len(self.strata) == 1:
            return of_stratum(self.strata[0])
        placed = (of_stratum(s).placed(np.asarray(s.places), len(self.time)) for s in self.strata)
        return reduce(operator.add, placed)

    def _losses(self, stratum: CensoringStratum, end: float) -> Losses:
        """A stratum's censoring before ``end``, on the stretches between its times; unchecked."""
        times = stratum.times[stratum.times < end]
        last = np.searchsorted(times, self.time[stratum.places]) + 1
        follow = FollowUp(last, self.ended[stratum.places], len(times) + 1)
        return Losses(Censoring(follow, stratum.hazard(np.append(times, end))), times)

    def losses(self, stratum: CensoringStratum, end: float) -> Losses:
        """A stratum's censoring before ``end``; refused if anyone is at risk with G = 0."""
        losses = self._losses(stratum, end)
        if np.isfinite(time := self._first_certain(stratum, losses)):
            baseline = losses.censoring.hazard.baseline
            self.models.run.refuse(baseline.value, 0, partial(self._infinite_weight, time))
        return losses

    def _first_certain(self, stratum: CensoringStratum, losses: Losses) -> float:
        """The first time at which c is 1 for a row that is followed beyond it, or infinity."""
        place = losses.censoring.first_certain(self._present[stratum.places])
        return np.inf if place is None else float(losses.times[place])

    def weighable(self) -> float:
        """The last time up to which nobody at risk has G = 0."""
        return min(self._first_certain(s, self._losses(s, np.inf)) for s in self.strata)

    def _infinite_weight(self, time: float) -> TransportError:
        remedy = "horizons up to that time"
        if self.models.request.scale == "hazard_ratio":
            remedy = "censor everyone's follow-up at that time"
        return TransportError(
            f"By the censoring model, some people in {self.models.study.about(self.arm)} "
            f"were certain to be censored at time {time:g}, yet they were followed beyond it, so "
            f"their weight is infinite. Use fewer censoring terms, or {remedy}."
        )

    def inverse_at_exit(self, end: float) -> Quantity:
        """1 / G at each row's own time, or at ``end`` if that is earlier; (1, rows)."""
        return self.by_row(lambda stratum: self.losses(stratum, end).censoring.at_exit())

    def inverse_values(self, end: float) -> Array:
        """The values of ``inverse_at_exit``, (rows,), for a diagnostic: nothing is refused."""
        values = np.empty(len(self.time))
        for stratum in self.strata:
            censoring = self._losses(stratum, end).censoring
            if self.has_covariates:
                values[stratum.places] = censoring.at_exit().value[0]
            else:
                chances = uncensored(censoring.hazard.baseline).value[0]
                values[stratum.places] = 1 / chances[censoring.follow.last - 1]
        return values

    def at_risk(self, weights: Weights, grid: Array) -> Quantity:
        """At each time of ``grid``, the sum of w / G(s) over the rows at risk; (1, times).

        The grid must have every time of censoring up to its end. A G of 0 is left for
        ``inverse_at_exit`` to refuse, which the events that go with these sums need.
        """

        def in_stratum(stratum: CensoringStratum, w: Weights) -> Quantity:
            follow = FollowUp.on(grid, self.time[stratum.places], self.ended[stratum.places])
            return Censoring(follow, stratum.hazard(grid)).at_risk(w)

        if len(self.strata) == 1:
            return in_stratum(self.strata[0], weights)
        # A stratum is no block of the study's rows, so its sum cannot have a row term. A copy of
        # the weights has that term instead, and receives the derivatives from every stratum.
        carried = weighted_statistic(weights, weights.values.value, np.array)
        sums = (
            in_stratum(s, Weights(slice(0, 0), carried.take(s.places), sampled=False))
            for s in self._weighted_strata(weights)
        )
        return reduce(operator.add, sums, Quantity(np.zeros(len(grid))))
