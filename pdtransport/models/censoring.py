"""c: the hazard of being censored, with a baseline for each arm, trial and subgroup."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Poisson
from pdtransport.engine.quantity import Quantity
from pdtransport.engine.survival.cox import CoxRegression
from pdtransport.engine.survival.follow_up import Hazard
from pdtransport.errors import TransportError
from pdtransport.models.hazards import (
    CAUSE,
    CENSORED,
    Cox,
    Endings,
    HazardModel,
    TimesToEvent,
    on_grid,
    subgroup_codes,
)
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.declarations import horizons

# Censorings for each coefficient. With fewer, separation is put down to chance.
_FEW_PER_TERM = 5


class CensoringStratum(NamedTuple):
    """Those of an arm's rows that share a baseline of censoring, and their hazard."""

    places: Array | slice  # among the arm's rows
    times: Array  # at which the baseline has steps
    steps: Quantity  # (1, times)
    score: Quantity  # (1, places)

    def hazard(self, grid: Array) -> Hazard:
        """The hazard on a grid that has each of ``times`` up to its end."""
        return Hazard(self.score, on_grid(self.steps, self.times, grid))


def strata_codes(models: Models) -> Array | None:
    """The stratum of each row with an outcome, from 0; None if there is only one.

    Each trial is a stratum. So is each subgroup within it, unless the call has a censoring formula.
    """

    def codes() -> Array | None:
        study = models.study
        stratum = np.zeros(models.rows.observed.stop, dtype=int)
        if "censoring" not in study.formulas and not models.request.former_methods:
            stratum += subgroup_codes(models)
        if study.trials is not None:
            stratum = stratum * len(study.trials.levels) + study.trials.codes[: len(stratum)]
        return np.unique(stratum, return_inverse=True)[1] if np.ptp(stratum) else None

    return models.once("strata of censoring", codes)


@dataclass(frozen=True)
class CensoringModel(HazardModel):
    """The Cox models of censoring: one in each arm, or one for all.

    Their coefficients use only the censorings before ``end``. Later ones enter no G that the call
    uses, and are mostly the end of the study. The baselines run over all times.
    """

    @classmethod
    def of(cls, models: Models, ending: int = CENSORED) -> CensoringModel:
        """The models of censoring in a study of times to an event."""
        censored = TimesToEvent.of(models.study).status == ending
        return cls(models, censored, Poisson(), "censoring", "censoring", ending=ending)

    @property
    def end(self) -> float:
        """The call's last horizon or, for a hazard ratio, the time of the trial's last event."""
        request = self.models.request
        if request.former_methods:
            return np.inf
        if request.scale != "hazard_ratio" and request.times is not None:
            return max(horizons(request.times))
        time, status, _ = TimesToEvent.of(self.models.study)
        return float(time[status == CAUSE].max(initial=0))

    def has_coefficients(self, arm: int) -> bool:
        """Whether an arm's hazard depends on covariates. The data decide this for resamples too."""
        if len(self.models.study.matrices[self.role].names) == 1 or not self.occurs(arm):
            return False
        if self.models.request.former_methods:
            return True
        return self.models.run.keep(f"terms of {self.key(arm)}", lambda: self._can_fit(arm))

    def strata(self, arm: int) -> list[CensoringStratum]:
        """An arm's rows by stratum, with their fitted hazards."""
        if not self.has_coefficients(arm):
            return self.strata_without_terms(arm)
        model = self.cox(arm)
        if model.failed.any() and self._has_few(model.task, model.endings):  # in a resample
            return self.strata_without_terms(arm)
        score = model.predict(self.models.rows.arms[arm], arm)
        return [
            CensoringStratum(at, model.times_by_stratum[code], model.steps(code), score.take(at))
            for code, at in self._places(arm).items()
        ]

    def strata_without_terms(self, arm: int) -> list[CensoringStratum]:
        """An arm's rows by stratum, with the hazards that "~ 1" gives: those behind G0."""
        rows = self.models.rows.arms[arm]
        endings = self._endings(rows)
        times, follow = endings.followed()
        ones = np.ones((1, len(endings.time)))
        steps = Quantity(np.empty(0))
        if follow.event.any():
            v = self.models.sampling_weights(rows)
            steps = CoxRegression(ones, follow, v, np.zeros((1, 1, 1))).baseline
        ends = np.cumsum([0, *map(len, times)])
        return [
            CensoringStratum(
                at, times[code], steps.take(slice(*ends[code : code + 2])), Quantity(ones[:, at])
            )
            for code, at in self._places(arm).items()
        ]

    def _places(self, arm: int) -> dict[int, Array | slice]:
        """By stratum, the places of its rows among the arm's."""
        codes = strata_codes(self.models)
        if codes is None:
            return {0: slice(None)}
        codes = codes[self.models.rows.arms[arm]]
        return {int(code): np.flatnonzero(codes == code) for code in np.unique(codes)}

    def _endings(self, rows: slice) -> Endings:
        time, status, _ = TimesToEvent.of(self.models.study)
        codes = strata_codes(self.models)
        strata = None if codes is None else codes[rows]
        return Endings(time[rows], status[rows], CENSORED, strata, self.end)

    def _can_fit(self, arm: int) -> bool:
        """Whether there are terms beside the strata, and enough censorings to fit them."""
        task = self._task(arm)
        endings = self._endings(task.rows)
        censorings = self._censorings(task, endings)
        if censorings:
            terms = len(task.x) - 1 - len(endings.basis(task).redundant)
            if not terms:
                return False
            if censorings > terms and (not self._has_few(task, endings) or _settles(task, endings)):
                return True
        self.models.run.notes.change(
            "too_few_censorings",
            "The {model} has {n:count censoring} before time {end:g}, too few to fit its terms, so "
            "'~ 1' was used.",
            task.about,
            model=task.title,
            n=censorings,
            end=float(self.end),
        )
        return False

    def _censorings(self, task: Task, endings: Endings) -> int:
        """The number of people whose censoring counts for the coefficients."""
        return round(self.models.study.people_per_row(task.rows)[endings.counted].sum())

    def _has_few(self, task: Task, endings: Endings) -> bool:
        """Whether the censorings are so few that separation is put down to chance."""
        return self._censorings(task, endings) < _FEW_PER_TERM * (len(task.x) - 1)


def _settles(task: Task, endings: Endings) -> bool:
    """Whether a Cox model has finite coefficients. Nothing is noted or kept of the attempt."""
    try:
        return not any(Cox(task, Run(Notes()), endings).runaways())
    except TransportError:
        return False
