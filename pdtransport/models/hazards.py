"""The Cox models of a time to event: one for each cause, and one for censoring."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.cox import CoxRegression
from pdtransport.engine.survival.follow_up import FollowUp, Hazard
from pdtransport.errors import TransportError, counted
from pdtransport.models.outcome import OutcomeModel
from pdtransport.models.parametric import DRIFT, Parametric
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
from pdtransport.models.working import Models
from pdtransport.notes import Notes

CENSORED, CAUSE = 0, 1  # statuses; competing causes follow


def followed(time: Array, status: Array, ending: int) -> tuple[Array, FollowUp]:
    """The times at which follow-up ends in this way, and the rows over them.

    Where they tie, events come before censoring.
    """
    event = status == ending
    times = np.unique(time[event])
    last = np.searchsorted(times, time, "right")
    if ending == CENSORED:
        last = np.where(event, last, np.searchsorted(times, time, "left"))
    return times, FollowUp(last, event, len(times))


class Cox(Parametric):
    """Its predictions are the scores exp(x'b)."""

    def __init__(self, task: Task, run: Run, time: Array, status: Array, ending: int) -> None:
        self.time, self.ending = time, ending
        self.times, self.follow = followed(time, status, ending)
        super().__init__(task, run)
        for replicate, direction in list(self.runaways()):
            self._check_runaway(replicate, direction)
        run.inspect(self.report_basis)

    def _start(self, x: Array, calibrating: bool) -> Array:
        return np.zeros((1, 1, len(x)))

    def _regress(self, x: Array, start: Array, pull: Quantity | None) -> CoxRegression:
        return CoxRegression(x, self.follow, self.task.weights, start)

    def hazard(self, rows: slice, arm: int, grid: Array) -> Hazard:
        return Hazard(self.predict(rows, arm), self.baseline(grid))

    def baseline(self, grid: Array) -> Quantity:
        """``grid`` must have each of the model's own times up to its end."""
        baseline = on_grid(self.regression.baseline, self.times, grid)
        return baseline * np.nan if self.failed.any() else baseline

    def _check_runaway(self, replicate: int, direction: Array) -> None:
        """A hazard of 0 for rows without such endings does no harm, except in the main model."""
        drift, present = (direction @ self.task.x)[0], self.task.weights.values.value[0] > 0
        ended = drift[self.follow.event & present]
        if (
            self.ending == CAUSE
            or np.ptp(ended) > DRIFT
            or drift[present].max() > ended.max() + DRIFT
        ):
            self.refuse(replicate, self._failure)
        elif (spared := drift < ended.min() - DRIFT).any():
            self.run.inspect(self._report_spared, spared, direction)

    def _report_spared(self, notes: Notes, spared: Array, direction: Array) -> None:
        task = self.task
        ending = "is censored" if self.ending == CENSORED else "has that event"
        notes.warn(
            f"In the {task.title}, none of the {counted(int(spared.sum()), 'row')} marked by "
            f"{task.describe(spared, task.rows, direction)} {ending} (separation), so the model "
            "takes that as impossible for people like them. If they are common in the target, "
            "merge that level with another."
        )

    def _failure(self) -> TransportError:
        task = self.task
        terms = task.leading_terms(self.basis.on_columns(self.regression.solution.step[0]))
        return TransportError(
            f"The {task.title} cannot be fitted: there is separation by {terms}, as when a level "
            f"has none of its {counted(int(self.follow.event.sum()), 'event')} or a covariate "
            "orders them perfectly, so a hazard ratio would be infinite. Remove or coarsen those "
            "terms"
            + ", or pool the arms by adding the treatment to the formula"
            * (not task.matrix.spans_arms)
            + "."
        )


def on_grid(baseline: Quantity, times: Array, grid: Array) -> Quantity:
    kept = times[times <= grid[-1]]
    return baseline.take(slice(len(kept))).placed(np.searchsorted(grid, kept), len(grid))


@dataclass(frozen=True)
class HazardModel(OutcomeModel):
    """The Cox model of one way in which follow-up ends, in each arm or pooled."""

    ending: int = CAUSE
    has_limits: ClassVar[bool] = False  # Cox judges its own

    @classmethod
    def of(cls, models: Models, ending: int) -> HazardModel:
        outcome = models.study.outcome
        assert outcome is not None and outcome.status is not None
        name = "censoring" if ending == CENSORED else "outcome"
        own = partial(cls, models, outcome.status == ending, Poisson(), role=name, ending=ending)
        return own(name if ending <= CAUSE else f"competing cause {outcome.levels[ending - 1]}")

    def cox(self, arm: int) -> Cox:
        model = self.plain(arm)
        assert isinstance(model, Cox)
        return model

    def occurs(self, arm: int) -> bool:
        rows = self.models.rows
        return bool(self.y[rows.observed if self.spans_arms else rows.arms[arm]].any())

    def _fit(self, arm: int) -> Cox:
        task, outcome = self._task(arm), self.models.study.outcome
        assert outcome is not None and outcome.status is not None
        time, status = outcome.values[task.rows], outcome.status[task.rows]
        return Cox(task, self.models.run, time, status, self.ending)
