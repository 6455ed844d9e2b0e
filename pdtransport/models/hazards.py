"""Cox models of the ways in which follow-up ends, and the model of each cause."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.basis import Basis, find_basis
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.cox import CoxRegression
from pdtransport.engine.survival.follow_up import FollowUp, Hazard
from pdtransport.engine.survival.strata import StratifiedFollowUp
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


def subgroup_codes(models: Models) -> Array:
    """The subgroup of each row with an outcome, from 1; 0 if it is in none, as without ``by``.

    They are the call's own, so ``overall()`` has the same models of follow-up as the subgroups.
    """

    def codes() -> Array:
        by, rows = models.study.subgroups, models.rows.observed
        return np.zeros(rows.stop, dtype=np.int8) if by is None else by.codes[rows] + 1

    return models.run.keep("subgroups of follow-up", codes)


@dataclass(frozen=True)
class Endings:
    """What a Cox model is fitted to. Each array is on the rows of the fit."""

    time: Array
    status: Array
    ending: int  # the status whose hazard is modelled
    strata: Array | None = None  # codes from 0; each stratum has a baseline of its own
    before: float = np.inf  # only endings before this time are used for the coefficients
    may_be_spared: Array | bool = True  # the rows whose hazard may run to 0

    @property
    def counted(self) -> Array:
        """Which rows have an ending that is used for the coefficients."""
        return (self.status == self.ending) & (self.time < self.before)

    def followed(self) -> tuple[list[Array], FollowUp | StratifiedFollowUp]:
        """Each stratum's distinct times of the ending, and who is at risk at them."""
        if self.strata is None:
            times, follow = followed(self.time, self.status, self.ending)
            return [times], follow
        members = [np.flatnonzero(self.strata == code) for code in range(self.strata.max() + 1)]
        each = [followed(self.time[rows], self.status[rows], self.ending) for rows in members]
        follows = [follow for _, follow in each]
        return [t for t, _ in each], StratifiedFollowUp(
            members, follows, self.status == self.ending
        )

    def basis(self, task: Task) -> Basis:
        """The task's columns that vary within the strata in which some ending is counted."""
        x = task.x
        if self.strata is not None:
            informative = np.isin(self.strata, self.strata[self.counted])
            x = x[:, informative]
            _, first, stratum = np.unique(
                self.strata[informative], return_index=True, return_inverse=True
            )
            x = x - x[:, first[stratum]] + x[:, :1]  # what the strata determine becomes constant
        return find_basis(x, task.matrix.center / task.matrix.scale)


class Cox(Parametric):
    """Cox's model h(s given x) = dL(s) exp(x'b) of one ending, with Breslow's ties.

    ``predict`` gives the scores exp(x'b), and ``baseline`` the steps dL(s). ``times`` has the times
    of those steps, stratum after stratum, and ``follow`` the endings to which b is fitted.
    """

    # It has the ``coef`` and ``solution`` that Parametric reads, but other equations.
    regression: CoxRegression  # type: ignore[assignment]

    def __init__(self, task: Task, run: Run, endings: Endings) -> None:
        self.endings = endings
        self.time = endings.time
        self.ending = endings.ending
        self.times_by_stratum, self._all_endings = endings.followed()
        self.times = np.concatenate(self.times_by_stratum)
        self.follow = replace(self._all_endings, event=endings.counted)
        super().__init__(task, run)
        for replicate, direction in list(self.runaways()):
            self._check_runaway(replicate, direction)
        run.inspect(self.report_basis)

    def _find_basis(self) -> Basis:
        basis = super()._find_basis()  # which refuses more terms than rows
        return basis if self.endings.strata is None else self.endings.basis(self.task)

    def _start(self, x: Array, calibrating: bool) -> Array:
        return np.zeros((1, 1, len(x)))

    def _regress(self, x: Array, start: Array, target_means: Quantity | None) -> CoxRegression:  # type: ignore[override]
        used = self.follow.event if np.isfinite(self.endings.before) else None
        return CoxRegression(x, self._all_endings, self.task.weights, start, used)

    def hazard(self, rows: slice, arm: int, grid: Array) -> Hazard:
        """The scores of ``rows`` with the treatment set to ``arm``, and the baseline on a grid."""
        return Hazard(self.predict(rows, arm), self.baseline(grid))

    def steps(self, stratum: int = 0) -> Quantity:
        """dL(s) at a stratum's own times, (1, times)."""
        ends = np.cumsum([0, *map(len, self.times_by_stratum)])
        baseline = self.regression.baseline.take(slice(ends[stratum], ends[stratum + 1]))
        return baseline * np.nan if self.failed.any() else baseline

    def baseline(self, grid: Array) -> Quantity:
        """dL(s) of a model without strata, (1, times).

        ``grid`` must have each of the model's times up to its end.
        """
        return on_grid(self.steps(), self.times, grid)

    def _check_runaway(self, replicate: int, direction: Array) -> None:
        """Refuse coefficients that run to infinity, unless they only take a hazard to 0.

        That is allowed in rows that ``may_be_spared`` and never end so. It earns a warning, unless
        they lack the cause of interest, which the outcome's own check reports.
        """
        drift = (direction @ self.task.x)[0]
        present = self.task.weights.values.value[0] > 0
        ended = drift[self.follow.event & present]
        spared = drift < ended.min() - DRIFT
        allowed = (self.endings.may_be_spared | ~(spared & present)).all()
        # In a harmless limit, all who end so share one drift, and nobody's is greater.
        orders_endings = np.ptp(ended) > DRIFT or drift[present].max() > ended.max() + DRIFT
        if not allowed or orders_endings or (self.ending == CAUSE and not spared.any()):
            self.refuse(replicate, self._failure)
        elif self.ending != CAUSE and spared.any():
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
        """The error for a coefficient that runs to infinity, naming its terms."""
        task = self.task
        terms = task.leading_terms(self.basis.on_columns(self.regression.solution.step[0]))
        if self.ending == CENSORED:
            return TransportError(
                f"The {task.title} cannot be fitted: there is separation by {terms}, as when "
                "follow-up ends for one group before anyone in another is censored. Nobody is then "
                "left at risk to stand for that group. Analyse only the time for which all groups "
                "were followed, leave that group out with eligible=, or coarsen those terms."
            )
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
    """The Cox models of one cause: one in each arm, or one for all."""

    ending: int = CAUSE
    has_limits: ClassVar[bool] = False  # Cox judges its own

    @classmethod
    def of(cls, models: Models, ending: int) -> HazardModel:
        """The models of a status: CAUSE, or the number of a competing cause."""
        _, status, causes = TimesToEvent.of(models.study)
        name = "outcome" if ending == CAUSE else f"competing cause {causes[ending - CAUSE]}"
        return cls(models, status == ending, Poisson(), name, ending=ending)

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
        return Cox(task, self.models.run, self._endings(task.rows))

    def _endings(self, rows: slice) -> Endings:
        """What the Cox model of these rows is fitted to.

        The hazard of the cause of interest may run to 0 only in a subgroup's arm that never has it.
        """
        time, status, _ = TimesToEvent.of(self.models.study)
        endings = Endings(time[rows], status[rows], self.ending)
        if self.ending != CAUSE:
            return endings
        arm = self.models.study.treatment.codes[rows].astype(int)
        cell = subgroup_codes(self.models)[rows].astype(int) * len(self.models.rows.arms) + arm
        return replace(endings, may_be_spared=np.bincount(cell, self.y[rows])[cell] == 0)
