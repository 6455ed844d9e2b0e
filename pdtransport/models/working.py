"""The working models of one study, each fitted on first use."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from pdtransport.arrays import Array, indicator, intersect, size
from pdtransport.engine.families import Family, Gaussian, Logistic, Multinomial, outcome_family
from pdtransport.engine.quantity import Operand, Quantity, join
from pdtransport.engine.sums import Weights
from pdtransport.errors import Notes, TransportError, listing
from pdtransport.models import support
from pdtransport.models.learners import CrossFitted, assign_folds
from pdtransport.models.parametric import Fitted, Parametric
from pdtransport.models.task import Model, Task
from pdtransport.request import Request
from pdtransport.study.record import Study

T = TypeVar("T")
_LEVEL_ONE = np.array([[False], [True]])  # a weight divides by the probability of level 1


class Models:
    """The models of the data themselves, or of a batch of resamples (see ``resampled``)."""

    def __init__(self, study: Study, request: Request, notes: Notes | None) -> None:
        self.study, self.request, self.notes = study, request, notes
        self.rows = study.rows
        self.v = study.v[None]
        self.table_noise: Array | None = None
        # Plain arrays from the full fit, which resamples start from and which pickle.
        self.kept: dict[str, Any] = {}
        self._memo: dict[Hashable, Any] = {}
        outcome = study.outcome
        self.family: Family = Gaussian()
        if outcome is not None:
            self.family = outcome_family(
                request.family, outcome.name, outcome.values, outcome.binary
            )

    def resampled(self, counts: Array, table_noise: Array | None = None) -> Models:
        """The same models with each row counted ``counts`` (replicates, rows) times."""
        batch = copy.copy(self)  # which, like pickling, leaves the fitted models behind
        batch.notes, batch.table_noise = None, table_noise
        batch.v = counts if self.unweighted else counts * self.study.v
        return batch

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_memo": {}}

    @property
    def unweighted(self) -> bool:
        return self.request.weights is None and self.request.population_size is None

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Remember a result, or the error that it raised."""
        if key not in self._memo:
            try:
                self._memo[key] = compute()
            except TransportError as error:
                self._memo[key] = error
        if isinstance(self._memo[key], TransportError):
            raise self._memo[key]
        return self._memo[key]

    def sampling_weights(self, rows: slice) -> Weights:
        return Weights(rows, Quantity(self.v[:, rows]))

    def measured_weights(self, rows: slice) -> Weights:
        """v / c on the rows of a block whose covariates were measured."""
        rows = intersect(rows, self.rows.measured)
        v = self.sampling_weights(rows)
        if self.request.subsample is None or rows.stop <= self.rows.trial.stop:
            return v
        trial = Quantity(np.ones(size(intersect(rows, self.rows.trial))))
        return v / join([trial, self.sampling_probability()])

    def target(self, measured: bool = False) -> Weights:
        """t; or, if ``measured``, the weights with which the measured rows stand for the target."""
        rows = getattr(self.rows, self.request.design.target)
        t = self.measured_weights(rows) if measured else self.sampling_weights(rows)
        focal = self.study.focal
        return t if focal is None else t * (self.study.treatment.codes == focal)

    def has(self, role: str) -> bool:
        return role in self.study.matrices

    def participation(self) -> Model:
        return self.once("participation", self._fit_participation)

    def _fit_participation(self) -> Model:
        rows = self.rows.measured
        in_trial = indicator(self.rows.trial, rows)
        if self.notes is not None:
            self._check_target_levels()
        task = self.task("participation", self.measured_weights(rows), in_trial, Logistic())
        return self._probabilities(task, _LEVEL_ONE, "in the trial")

    def _check_target_levels(self) -> None:
        for labels in self.study.matrices["participation"].categories:
            if unseen := labels.absent_from(self.rows.trial):
                seen = [level for level in labels.levels if level not in unseen]
                raise TransportError(
                    f"The target has level {listing(unseen)} of {labels.name!r}, which the trial "
                    f"never saw; it has {listing(seen)}. Check the spelling and the files' "
                    "encoding, merge levels, or leave those rows out of the target."
                )

    def treatment(self) -> Model:
        return self.once("treatment", self._fit_treatment)

    def _fit_treatment(self) -> Model:
        codes, k, focal = self.study.treatment.codes, len(self.study.arms), self.study.focal
        indicators = (codes == np.arange(1, k)[:, None]).astype(float)[None]
        family = Logistic() if k == 2 else Multinomial(k)
        task = self.task("treatment", self.sampling_weights(self.rows.trial), indicators, family)
        # In a randomized trial, a level that misses an arm is chance, not confounding.
        return self._probabilities(
            task,
            np.array(True) if focal is None else codes == focal,
            "in some arm",
            tolerated=not self.request.design.one_study,
        )

    def treatment_probability(self, rows: slice, arm: int) -> Operand:
        """e_a"""
        if self.study.treatment_prob is not None:
            return self.study.treatment_prob[arm, rows]
        return self.treatment().predict(rows, level=arm)

    def observed(self) -> Model | None:
        """None where no outcome was lost."""
        if not self.has("observed"):
            return None
        return self._indicator_model(
            "observed", self.rows.trial, self.rows.observed, "with outcomes"
        )

    def subsample(self) -> Model | None:
        """None where the sampling probabilities are known or all 1."""
        if not self.has("subsample"):
            return None
        return self._indicator_model(
            "subsample", self.rows.outside, self.rows.sampled, "in the sub-sample"
        )

    def sampling_probability(self) -> Quantity:
        """c, on the sampled non-participants."""
        if model := self.subsample():
            return self.once("c", lambda: model.predict(self.rows.sampled))
        known = self.study.sampling_prob
        return Quantity(np.ones(size(self.rows.sampled)) if known is None else known)

    def _indicator_model(self, role: str, rows: slice, ones: slice, who: str) -> Model:
        def fit() -> Model:
            task = self.task(role, self.sampling_weights(rows), indicator(ones, rows), Logistic())
            return self._probabilities(task, _LEVEL_ONE, who)

        return self.once(role, fit)

    def _probabilities(self, task: Task, needed: Array, who: str, tolerated: bool = False) -> Model:
        model = self._fit(task)
        if isinstance(model, Parametric):
            support.check_probabilities(model, needed, who, tolerated)
            model.report_basis()
        else:
            model.report_certainty(task.rows)
        return model

    def outcome(self, arm: int) -> Model:
        """g_a. A pooled model is one fit, checked for each arm."""
        return self.once(("g", arm), lambda: self._checked_outcome(arm))

    def _checked_outcome(self, arm: int) -> Model:
        pooled = self.study.matrices["outcome"].pooled
        rows = self.rows.observed if pooled else self.rows.arms[arm]
        model = self.once(
            ("outcome", rows.start, rows.stop),
            lambda: self._fit(self.outcome_task(arm, self.sampling_weights(rows))),
        )
        if self.notes is not None:
            support.check_levels(model.task, self.target(measured=True))
        if isinstance(model, CrossFitted):
            model.report_certainty(self.rows.measured, arm)
            return model
        if self.study.table is None:
            support.check_predictions(model, self.target(measured=True), arm)
        model.report_basis()
        return model

    def outcome_task(self, arm: int, weights: Weights) -> Task:
        matrix, y = self.study.matrices["outcome"], self.study.y[weights.rows]
        if matrix.pooled:
            x = np.hstack([matrix.on(rows, a) for a, rows in enumerate(self.rows.arms)])
            return Task("outcome", "outcome", "outcome model", matrix, x, y, weights, self.family)
        label = self.study.arms[arm]
        name, title = f"outcome[{label}]", f"outcome model of arm {label!r}"
        return Task(
            "outcome", name, title, matrix, matrix.on(weights.rows), y, weights, self.family
        )

    def auxiliary(self, g: Quantity) -> Model:
        """b: least squares of predictions on the auxiliary terms, in the sub-sample."""
        task = self.task("auxiliary", self.sampling_weights(self.rows.sampled), g, Gaussian())
        model = self.fit_parametric(task)
        support.check_predictions(model, self.sampling_weights(self.rows.outside))
        model.report_basis()
        return model

    def task(self, role: str, weights: Weights, y: Quantity | Array, family: Family) -> Task:
        matrix = self.study.matrices[role]
        return Task(
            role, role, f"{role} model", matrix, matrix.on(weights.rows), y, weights, family
        )

    def _fit(self, task: Task) -> Parametric | CrossFitted:
        request = self.request
        if not request.learners or task.role not in request.learners:
            return self.fit_parametric(task)
        assert self.notes is not None
        if "folds" not in self.kept:
            self.kept["folds"] = assign_folds(self.study, request.folds, request.seed)
        learner = request.learners[task.role]
        return CrossFitted(task, learner, self.kept["folds"], request.seed, self.notes)

    def fit_parametric(
        self, task: Task, start: Fitted | None = None, pull: Quantity | None = None
    ) -> Parametric:
        if self.notes is None:
            return Parametric(task, None, start or self.kept[task.name], pull)
        model = Parametric(task, self.notes, start, pull)
        self.kept[task.name] = model.fitted
        return model
