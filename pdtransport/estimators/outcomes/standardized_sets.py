"""One arm's risk sets as its standardized curves imply them, for ``om`` and ``dr``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, blocks, tail_sums
from pdtransport.engine.quantity import Quantity, join
from pdtransport.engine.sums import Weights, total
from pdtransport.engine.survival import risk_sets
from pdtransport.engine.survival.censoring import uncensored
from pdtransport.engine.survival.follow_up import FollowUp, Payoff
from pdtransport.engine.survival.horizons import as_curve
from pdtransport.estimators.arm import WeightedArm
from pdtransport.estimators.outcomes.arm_risk_sets import ArmSets, tied_events
from pdtransport.estimators.outcomes.kind import Estimate
from pdtransport.estimators.outcomes.timed import Memo, Timed
from pdtransport.models.hazards import CENSORED, HazardModel, TimesToEvent
from pdtransport.models.working import Models

# The most times at which a curve is estimated. Interpolating between them moves a ratio by a few
# hundredths of its standard error, and keeps the memory from growing as rows times event times.
KNOTS = 100


@dataclass(frozen=True)
class StandardizedSets:
    """The events and numbers at risk that an arm would have had, were its people the target's.

    With n the arm's size, G0 its chance of being uncensored, F_j its standardized risk of cause j
    and S = 1 - sum(F_j), they are at each time s of ``grid``

        events = n G0(s) dF_1(s)        at risk = n G0(s) S(before s)

    and 0 once the arm's follow-up has ended. ``estimate`` gives the risks. In a subgroup, all
    of these are the subgroup's own.
    """

    models: Models
    arm: int
    group: int | None  # the code of the subgroup, or None for the whole target
    estimate: Estimate
    memo: Memo
    grid: Array

    def sets(self) -> ArmSets:
        """The risk sets, in people.

        A doubly robust curve can pass 0 when few are left. It is taken to end there.
        """
        causes = TimesToEvent.of(self.models.study).cause_numbers
        steps = [self._steps(cause) for cause in causes]
        survival = 1 - _total_before(sum(steps[1:], steps[0]))
        survival = survival * np.logical_and.accumulate(survival.value > 0, axis=1)
        is_exhausted = (steps[0].value > survival.value) | (survival.value == 0)
        events = steps[0] * ~is_exhausted + survival * is_exhausted
        v = WeightedArm(self.models, self.arm, self.group).v
        followed = self._followed(v)
        tied = tied_events(self.models, self._rows, self.grid, v.values.value[0] != 0)
        return ArmSets(events * followed, survival * followed, tied)

    @property
    def _rows(self) -> slice:
        return self.models.rows.arms[self.arm]

    def _followed(self, v: Weights) -> Quantity:
        """n G0(s) while anyone in the arm is at risk, and then 0; (1, times).

        n is the trial's people, times the share of its sampling weights that ``v`` has. G0 is the
        reverse Kaplan-Meier curve with those weights.
        """
        models, rows, grid = self.models, self._rows, self.grid
        time, status, _ = TimesToEvent.of(models.study)
        ended, lost = (
            FollowUp.on(grid, time[rows], ends)
            for ends in (status[rows] != CENSORED, status[rows] == CENSORED)
        )
        at_risk = risk_sets.at_risk(v, lost)
        survivors = at_risk - risk_sets.events(v, ended)  # in a tie, events come first
        hazard = risk_sets.events(v, lost) / (survivors + (survivors.value <= 0))
        share = total(v) / total(models.sampling_weights(models.rows.observed))
        size = share * float(models.study.people(models.rows.observed))
        return uncensored(hazard) * size * (at_risk.value > 0)

    @cached_property
    def _knots(self) -> Array:
        """The event times of all arms within this arm's follow-up, or ``KNOTS`` of them at most.

        Half are then spread evenly over the events, and half over the log of the number at risk,
        since a curve takes its largest steps where few are left.
        """
        study = self.models.study
        time, status, _ = TimesToEvent.of(study)
        rows = study.select(self._rows, self.group)
        end = min(self.grid[-1], time[rows].max())
        times = np.unique(time[(status != CENSORED) & (time <= end)])
        if len(times) <= KNOTS:
            return times
        follow = FollowUp.on(times, time[rows], status[rows] != CENSORED)
        at_risk = follow.at_risk(study.people_per_row(rows))
        fall = np.log(at_risk[0] / at_risk) / np.log(at_risk[0] + 1)
        span = np.floor((np.arange(len(times)) / len(times) + fall) * KNOTS / 2)
        return times[np.diff(span, append=np.inf) > 0]  # the last time of each span

    def _steps(self, cause: int) -> Quantity:
        """dF(s) of one cause, (1, times).

        The rise from one knot to the next is shared among the times between them, in proportion to
        the crude hazard in the rows to which the cause's model was fitted.
        """
        models, knots, grid = self.models, self._knots, self.grid
        model = HazardModel.of(models, cause)
        if not len(knots) or not model.occurs(self.arm):
            return Quantity(np.zeros(len(grid)))
        together = 1 if models.request.subsample else len(knots)  # its regression takes only one
        responses = (
            Timed(models, self.arm, Payoff(knots[block], time_lost=False), self.memo, cause)
            for block in blocks(len(knots), together)
        )
        risk = join([as_curve(self.estimate(response)) for response in responses])
        rises = risk.times(np.eye(len(knots)) - np.eye(len(knots), k=1))  # differences

        time, status, _ = TimesToEvent.of(models.study)
        rows = models.rows.observed if model.spans_arms else self._rows
        follow = FollowUp.on(grid, time[rows], status[rows] == cause)
        people = models.study.people_per_row(rows)
        hazard = _ratio(follow.events(people), follow.at_risk(people)) * (grid <= knots[-1])
        span = np.searchsorted(knots[:-1], grid)
        return risk_sets.repeated(rises, span) * _ratio(hazard, np.bincount(span, hazard)[span])


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Their quotient, or 0 where both are 0."""
    return numerator / np.where(denominator > 0, denominator, 1)


def _total_before(steps: Quantity) -> Quantity:
    """At each time, the sum of the steps at earlier times; (1, times)."""
    return Quantity(steps.value.cumsum(axis=1) - steps.value, [(steps, tail_sums)])
