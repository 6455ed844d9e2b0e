"""The Cox models of a time to event: one for each cause, and one for censoring."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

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
from pdtransport.study.record import Study

CENSORED, CAUSE = 0, 1  # statuses; competing causes follow


class TimesToEvent(NamedTuple):
    """How follow-up ended, on the rows with outcomes."""

    time: Array
    status: Array  # CENSORED, CAUSE, or the number of a competing cause
    causes: tuple[Any, ...]  # their labels, that of interest first

    @classmethod
    def of(cls, study: Study) -> TimesToEvent:
        outcome = study.outcome
        if outcome is None or outcome.status is None:
            raise TypeError("This study's outcome is not a time to event.")
        return cls(outcome.values, outcome.status, outcome.levels)

    @property
    def cause_numbers(self) -> range:
        """The statuses that are events."""
        return range(CAUSE, CAUSE + len(self.causes))


def followed(time: Array, status: Array, ending: int) -> tuple[Array, FollowUp]:
    """The distinct times at which the status is ``ending``, and who is at risk at each.

    ``time`` and ``status`` are (rows,). In a tie, events come before censoring, so a row is not at
    risk of censoring at the time of its event.
    """
    event = status == ending
    times = np.unique(time[event])
    last = np.searchsorted(times, time, "right")
    if ending == CENSORED:
        last = np.where(event, last, np.searchsorted(times, time, "left"))
    return times, FollowUp(last, event, len(times))


class Cox(Parametric):
    """Cox's model h(s given x) = dL(s) exp(x'b) of one ``ending``, with Breslow's ties.

    ``predict`` gives the scores exp(x'b), and ``baseline`` the steps dL(s). ``time`` and ``status``
    are on the rows of the task.
    """

    # It has the ``coef`` and ``solution`` that Parametric reads, but other equations.
    regression: CoxRegression  # type: ignore[assignment]

    def __init__(self, task: Task, run: Run, time: Array, status: Array, ending: int) -> None:
        self.time, self.ending = time, ending
        self.times, self.follow = followed(time, status, ending)
        super().__init__(task, run)
        for replicate, direction in list(self.runaways()):
            self._check_runaway(replicate, direction)
        run.inspect(self.report_basis)

    def _start(self, x: Array, calibrating: bool) -> Array:
        return np.zeros((1, 1, len(x)))

    def _regress(self, x: Array, start: Array, pull: Quantity | None) -> CoxRegression:  # type: ignore[override]
        return CoxRegression(x, self.follow, self.task.weights, start)

    def hazard(self, rows: slice, arm: int, grid: Array) -> Hazard:
        """The scores of ``rows`` with the treatment set to ``arm``, and the baseline on a grid."""
        return Hazard(self.predict(rows, arm), self.baseline(grid))

    def baseline(self, grid: Array) -> Quantity:
        """dL(s), as (1, times). ``grid`` must have each of the model's times up to its end."""
        baseline = on_grid(self.regression.baseline, self.times, grid)
        return baseline * np.nan if self.failed.any() else baseline

    def _check_runaway(self, replicate: int, direction: Array) -> None:
        """Refuse coefficients that run to infinity, unless they only take a hazard to 0.

        That is allowed, with a warning, for censoring and competing causes in rows that never end
        so.
        """
        drift = (direction @ self.task.x)[0]
        present = self.task.weights.values.value[0] > 0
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
        notes.warn(
            "hazard_separation",
            "In the {model}, none of the {n:count row} marked by {marks} {ending} (separation), so "
            "the model takes that as impossible for people like them. If they are common in the "
            "target, merge that level with another.",
            task.about,
            model=task.title,
            n=int(spared.sum()),
            marks=task.describe(spared, task.rows, direction),
            ending="is censored" if self.ending == CENSORED else "has that event",
        )

    def _failure(self) -> TransportError:
        task = self.task
        terms = task.leading_terms(self.basis.on_columns(self.regression.solution.step[0]))
        remedy = ""
        if not task.matrix.spans_arms:
            remedy = ", or pool the arms by adding the treatment to the formula"
        return TransportError(
            f"The {task.title} cannot be fitted: there is separation by {terms}, as when a level "
            f"has none of its {counted(int(self.follow.event.sum()), 'event')} or a covariate "
            "orders them perfectly, so a hazard ratio would be infinite. Remove or coarsen those "
            f"terms{remedy}."
        )


def on_grid(baseline: Quantity, times: Array, grid: Array) -> Quantity:
    """The steps of a baseline at ``times``, laid on a finer grid with 0 elsewhere."""
    kept = times[times <= grid[-1]]
    return baseline.take(slice(len(kept))).placed(np.searchsorted(grid, kept), len(grid))


@dataclass(frozen=True)
class HazardModel(OutcomeModel):
    """The Cox models of one way in which follow-up ends: one in each arm, or one for all."""

    ending: int = CAUSE
    has_limits: ClassVar[bool] = False  # Cox judges its own

    @classmethod
    def of(cls, models: Models, ending: int) -> HazardModel:
        """The models of a status: CENSORED, CAUSE, or the number of a competing cause."""
        _, status, causes = TimesToEvent.of(models.study)
        role = "censoring" if ending == CENSORED else "outcome"
        name = role if ending <= CAUSE else f"competing cause {causes[ending - CAUSE]}"
        return cls(models, status == ending, Poisson(), name, role, ending=ending)

    def cox(self, arm: int) -> Cox:
        """The fit that serves an arm."""
        model = self.plain(arm)
        assert isinstance(model, Cox)
        return model

    def occurs(self, arm: int) -> bool:
        """Whether any row of the fit for this arm ends in this way, so that it can be made."""
        rows = self.models.rows
        return bool(self.y[rows.observed if self.spans_arms else rows.arms[arm]].any())

    def _fit(self, arm: int) -> Cox:
        task = self._task(arm)
        time, status, _ = TimesToEvent.of(self.models.study)
        return Cox(task, self.models.run, time[task.rows], status[task.rows], self.ending)
