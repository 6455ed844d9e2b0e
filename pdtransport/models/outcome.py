"""g: the regression of one response on the outcome terms, in each arm or spanning the arms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pdtransport.arrays import Array, indicator
from pdtransport.engine.families import Family
from pdtransport.engine.quantity import join
from pdtransport.engine.sums import Weights
from pdtransport.models import support
from pdtransport.models.learners.cross_fitting import CrossFitted
from pdtransport.models.parametric import Parametric
from pdtransport.models.task import Model, Task
from pdtransport.models.weights import arm_weights
from pdtransport.models.working import Models

_RANK = 1e-10  # a singular value under this share of the largest counts as 0
_SPANNED = 1e-6  # columns that fit an indicator this closely in every row span it


@dataclass(frozen=True)
class OutcomeModel:
    """g_a: the regressions of the response ``y``, each fitted on first use.

    There is one fit in each arm, or a single one that spans the arms if the treatment is among the
    terms. The fits are kept in ``models`` under ``name``, so this record is cheap to make again.
    """

    models: Models
    y: Array  # on the rows with outcomes
    family: Family
    name: str = "outcome"  # in messages, and in ``Result.models``
    role: str = "outcome"  # whose terms it has
    offset: Array | None = None  # on the rows with outcomes
    has_limits: ClassVar[bool] = True  # predictions may settle while coefficients run to infinity

    @property
    def spans_arms(self) -> bool:
        """Whether the treatment is among the terms, so that one fit serves every arm."""
        return self.models.study.matrices[self.role].spans_arms

    def key(self, arm: int) -> str:
        """The name in ``Result.models`` of the fit that serves an arm."""
        return self.name if self.spans_arms else f"{self.name}[{self.models.study.arms[arm]}]"

    def plain(self, arm: int) -> Model:
        """The fit with the sampling weights v, checked for predicting this arm in the target."""
        return self.models.once((self.name, arm), lambda: self._checked(arm))

    def weighted(self, arm: int) -> Parametric:
        """The fit with the weights w in place of v, which ``dr3`` standardizes."""
        models, plain = self.models, self.plain(arm)
        assert isinstance(plain, Parametric)

        def refit() -> Parametric:
            w = arm_weights(models, arm)
            if self.spans_arms:
                values = join([arm_weights(models, a).values for a in range(len(models.rows.arms))])
                w = Weights(models.rows.observed, values)
            task = plain.task
            task = replace(
                task, weights=w, name=f"weighted {task.name}", title=f"weighted {task.title}"
            )
            model = Parametric(task, models.run, plain.fitted)
            models.run.inspect(support.check_support, model, models.target(measured=True), arm)
            return model

        model = models.once(("weighted", self.key(arm)), refit)
        model.regression.coef.value[plain.failed] = np.nan  # a shared fit may fail one arm alone
        return model

    def has_intercept(self, arm: int) -> bool:
        """Whether the model's columns span the indicator of an arm."""
        task = self.plain(arm).task

        def spans() -> bool:
            if task.matrix.intercept and not self.spans_arms:
                return True
            ones = indicator(self.models.rows.arms[arm], task.rows)
            fitted = np.linalg.lstsq(task.x.T, ones, rcond=_RANK)[0] @ task.x
            return bool(np.abs(fitted - ones).max() < _SPANNED)

        return self.models.run.keep(f"intercept of arm {arm}", spans)

    def _checked(self, arm: int) -> Model:
        models, run = self.models, self.models.run
        model = models.once(self.key(arm), lambda: self._fit(arm))
        if self.role != "outcome":  # it predicts only for its own rows
            return model
        target = models.target(measured=True)
        run.inspect(support.check_levels, model.task, target)
        if isinstance(model, CrossFitted):
            run.inspect(model.report_certainty, models.rows.measured, arm)
            return model
        if models.study.target.can_be_predicted:
            support.check_predictions(model, target, arm, limits=self.has_limits)
            run.inspect(support.check_support, model, target, arm)
        run.inspect(model.report_basis)
        return model

    def _fit(self, arm: int) -> Parametric | CrossFitted:
        return self.models.fit(self._task(arm))

    def _task(self, arm: int) -> Task:
        """What to fit for an arm: its own rows or, if the model spans the arms, all of theirs."""
        study, rows = self.models.study, self.models.rows
        matrix = study.matrices[self.role]
        if self.spans_arms:
            fitted_to = rows.observed
            x = np.hstack([matrix.on(block, a) for a, block in enumerate(rows.arms)])
            title = f"{self.name} model"
        else:
            fitted_to = rows.arms[arm]
            x = matrix.on(fitted_to)
            title = f"{self.name} model of arm {study.arms[arm]!r}"
        return Task(
            role=self.role,
            name=self.key(arm),
            title=title,
            matrix=matrix,
            x=x,
            y=self.y[fitted_to],
            weights=self.models.sampling_weights(fitted_to),
            family=self.family,
            people=study.people(fitted_to),
            offset=None if self.offset is None else self.offset[fitted_to],
            about=study.about(None if self.spans_arms else arm),
        )
