"""One arm's weighted risk sets, from which the hazard ratio is estimated."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights, mean
from pdtransport.engine.survival.censoring import uncensored
from pdtransport.engine.survival.cox import CoxRegression
from pdtransport.engine.survival.follow_up import FollowUp, Payoff
from pdtransport.estimators.outcomes.timed import Memo, Timed
from pdtransport.models.hazards import CAUSE, CENSORED, TimesToEvent, followed, on_grid
from pdtransport.models.parametric import Parametric
from pdtransport.models.sources import SourceModel
from pdtransport.models.working import Models

_NO_HORIZON = Payoff(np.array([np.inf]), time_lost=False)  # risk sets use all of the follow-up


class ArmSets(NamedTuple):
    """What Cox's model of the arms alone needs of one arm, each (1, times).

    With several trials, the times run through the grid once for each trial.
    """

    events: Quantity  # weighted
    at_risk: Quantity  # weighted
    tied: Quantity  # the number of people with an event, a constant

    @property
    def has_events(self) -> bool:
        """Whether anyone had an event, and the weighted events add up to more than 0."""
        return bool(self.tied.value.any() and self.events.value.sum() > 0)

    @classmethod
    def split(cls, joined: Quantity) -> ArmSets:
        """The sets from one quantity that holds the three fields end to end, (1, 3 times)."""
        length = joined.value.shape[1] // len(cls._fields)
        return cls(*(joined.take(slice(i * length, (i + 1) * length)) for i in range(3)))


def shared_grid(*studies: TimesToEvent) -> Array:
    """The distinct times of all arms, up to the last event of the cause; at least the first."""
    times = np.concatenate([study.time for study in studies])
    status = np.concatenate([study.status for study in studies])
    return np.unique(times[times <= times[status == CAUSE].max(initial=times.min())])


def tied_events(models: Models, rows: slice, grid: Array, members: Array) -> Quantity:
    """How many people have an event of the cause at each time, as a constant (1, times).

    Only the ``members`` among ``rows`` count, each as often as a resample drew them.
    """
    study = models.study
    time, status, _ = TimesToEvent.of(study)
    v = study.v[rows]
    people = models.v[0, rows] / np.where(v > 0, v, 1) * study.people_per_row(rows)
    return Quantity(FollowUp.on(grid, time[rows], status[rows] == CAUSE).events(people * members))


class RiskSets(Timed):
    """One arm's times to event, for Cox's model of the arms alone.

    In place of a mean, ``average`` and ``crude`` give its ``ArmSets`` on ``grid``, end to end, so
    that the estimators choose the weights as for any response. If ``within_trials``, each of
    several trials has risk sets of its own.
    """

    def __init__(
        self, models: Models, arm: int, memo: Memo, grid: Array, within_trials: bool
    ) -> None:
        super().__init__(models, arm, _NO_HORIZON, memo)
        self.grid = grid
        self._trials = models.study.trials if within_trials else None

    def average(self, weights: Weights) -> Quantity:
        """The risk sets with the weights w G0(s) / G(s), where G0 is fitted without covariates."""
        return self._joined(self._each_trial_as_target(weights), self.censoring.has_covariates)

    def _each_trial_as_target(self, weights: Weights) -> Weights:
        """The weights with which each trial by itself stands for the target, and not all together.

        With r_k(x) trial k's share of the participants like x, w takes that trial to the target
        times r_k. So it is multiplied by M[r_k] / r_k. Calibrated weights need no such factor, and
        capped ones keep their cap.
        """
        models, request = self.models, self.models.request
        if self._trials is None or request.calibrates or request.truncate is not None:
            return weights
        model = models.participation() if request.uses("participation") else None
        if not isinstance(model, SourceModel):
            return weights

        def share(rows: slice, trial: int) -> Quantity:
            """r_k: the chance of being in this trial, over that of being in any."""
            return Parametric.predict(model, rows, level=trial + 1) / model.predict(rows)

        target = models.target(measured=True)
        factors = (
            mean(target, share(target.rows, trial)) / share(self.rows, trial) * members
            for trial, members in enumerate(self._strata())
        )
        return weights * sum(factors, Quantity(0.0))

    def crude(self, weights: Weights) -> Quantity:
        """The risk sets with the weights as they are, and no model of censoring."""
        return self._joined(weights, adjusted=False)

    def _joined(self, weights: Weights, adjusted: bool) -> Quantity:
        """The ``ArmSets`` end to end, each field running through the strata."""
        by_stratum = [self._within(members, weights, adjusted) for members in self._strata()]
        return join([piece for field in zip(*by_stratum, strict=True) for piece in field])

    def _strata(self) -> Iterator[Array]:
        """Which of the arm's rows are in each stratum of the Cox model."""
        if self._trials is None:
            yield np.ones(len(self.time), dtype=bool)
        else:
            codes = self._trials.codes[self.rows]
            yield from (codes == code for code in range(len(self._trials.levels)))

    def _within(self, members: Array, weights: Weights, adjusted: bool) -> ArmSets:
        """The risk sets of one stratum. If ``adjusted``, weights are multiplied by G0(s) / G(s)."""
        weights = weights * members
        (events, *_), at_risk = self.risk_sets(weights, adjusted)
        if adjusted:
            stabilizer = self._stabilizer(members)
            events, at_risk = events * stabilizer, at_risk * stabilizer
        tied = tied_events(self.models, self.rows, self.grid, weights.values.value[0] != 0)
        return ArmSets(events, at_risk, tied)

    def _stabilizer(self, members: Array) -> Quantity:
        """G0(s) of some of the arm's rows, (1, times)."""
        times, follow = followed(self.time, self.status, CENSORED)
        v = self.models.sampling_weights(self.rows) * members
        ones = np.ones((1, len(self.time)))
        plain = CoxRegression(ones, follow, v, np.zeros((1, 1, 1))).baseline
        return uncensored(on_grid(plain, times, self.grid))
