"""A working model fitted by a scikit-learn estimator, and predicted out of fold."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdtransport.arrays import Array, size, within
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import TransportError, Unavailable, counted, listing
from pdtransport.models.learners.composites import accept_weights, fresh_copy
from pdtransport.models.learners.rebalancing import OddsCorrected, class_scales
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
from pdtransport.notes import Notes
from pdtransport.request.snapshot import is_estimator
from pdtransport.study.record import Study


def assign_folds(study: Study, folds: int, seed: int | None) -> Array:
    """Each row's fold: stratified by source and arm, with sampling units kept whole."""
    try:
        from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
    except ImportError as error:
        raise TransportError("learners need scikit-learn: pip install scikit-learn") from error
    rows = study.rows
    strata = np.full(study.n, -2)
    strata[rows.sampled], strata[rows.trial] = -1, study.treatment.codes
    units, fewest = study.sampling.units, min(map(study.sampling.count, rows.arms))
    if fewest < folds:
        raise TransportError(
            f"An arm has only {counted(fewest, study.sampling.noun)}, too few "
            f"for {folds} folds. Ask for fewer with folds=, or fit without learners."
        )
    kind = StratifiedKFold if units is None else StratifiedGroupKFold
    assigned = np.empty(study.n, dtype=int)
    splits = kind(folds, shuffle=True, random_state=seed).split(strata, strata, units)
    for fold, (_, members) in enumerate(splits):
        assigned[members] = fold
    return assigned


class Trained(NamedTuple):
    """One fold's fit, and the names of its columns; None if it takes only an array."""

    estimator: Any
    names: tuple[str, ...] | None

    def given(self, x: Array) -> Array | pd.DataFrame:
        return x if self.names is None else pd.DataFrame(x, columns=list(self.names), copy=False)


class CrossFitted:
    """Each row is predicted by the learner that was trained without the row's fold."""

    def __init__(self, task: Task, learner: Any, folds: Array, seed: int | None, run: Run) -> None:
        self.task, self.folds, self._run = task, folds, run
        self._learner, self._seed, self._y = learner, seed, task.response
        # Predictions are kept, so that a saved result does not need the learner again.
        self._classifies = run.keep(f"{task.name} classifies", self._check)

    @property
    def estimators(self) -> list[Any]:
        return [trained.estimator for trained in self._trained]

    @cached_property
    def _trained(self) -> list[Trained]:
        self._check()
        first = self._first_fold()
        return [first, *(self._later_fold(f, first.names) for f in range(1, self.folds.max() + 1))]

    @cached_property
    def _scales(self) -> Array:
        """What the weights of the target and of the trial are divided by, for training."""
        if self.task.role != "participation":
            return np.ones(2)
        return class_scales(self._y, self.task.weights.values.value[0])

    def _check(self) -> bool:
        """Whether the learner gives probabilities; an error if it cannot serve."""
        from sklearn.base import is_classifier

        task, learner = self.task, self._learner
        if isinstance(learner, Unavailable):
            raise learner.error()
        if not is_estimator(learner):
            raise TransportError(
                f"The {task.role} learner must be a scikit-learn estimator, such as "
                f"LinearRegression() or LogisticRegression() with its parentheses, not {learner!r}."
            )
        learner = fresh_copy(learner, self._seed)
        classifies = hasattr(learner, "predict_proba")
        if is_classifier(learner) and not classifies:
            cause = "gives no probabilities. Use a classifier that has predict_proba"
        elif classifies and task.role == "outcome" and not np.isin(self._y, (0, 1)).all():
            cause = "is a classifier, but the outcome is not binary. Use a regressor"
        elif not classifies and task.family.predictors > 1:
            cause = "is a regressor, which cannot model three or more arms. Use a classifier"
        else:
            return classifies
        raise TransportError(f"The {task.role} learner {cause}.")

    def _features(self, x: Array) -> Array:
        matrix = self.task.matrix
        return matrix.in_own_units(x)[int(matrix.intercept) :].T

    def _first_fold(self) -> Trained:
        """With named columns; or with an array, if the learner cannot use a frame or its names."""
        matrix, errors = self.task.matrix, []
        names = matrix.names[int(matrix.intercept) :]
        sample = self.task.x[:, : len(names) + 1]  # not square: rows must not pass for columns
        for form in (names, None):
            try:
                trained = self._train(0, form)
                self._levels(trained, self._features(sample))
                return trained
            except (TransportError, MemoryError):
                raise
            except Exception as error:
                errors.append(error)
        raise self._failure(*errors) from errors[0]

    def _later_fold(self, fold: int, names: tuple[str, ...] | None) -> Trained:
        try:
            return self._train(fold, names)
        except TransportError:
            raise
        except ValueError as error:
            raise self._failure(error) from error

    def _failure(self, *errors: Exception) -> TransportError:
        matrix = self.task.matrix
        causes = dict.fromkeys(f"{type(e).__name__}: {str(e).strip().rstrip('.')}" for e in errors)
        return TransportError(
            f"The learner for the {self.task.title} failed with "
            f"{'; and, given an array in place of a frame, with '.join(causes)}. Check its "
            f"settings; its columns are {listing(matrix.names[int(matrix.intercept) :], 12)}."
        )

    def _train(self, fold: int, names: tuple[str, ...] | None) -> Trained:
        from sklearn import config_context

        task, model = self.task, fresh_copy(self._learner, self._seed)
        train = self.folds[task.rows] != fold
        y, w = self._y[train], task.weights.values.value[0, train]
        target, trial = self._scales
        if target != trial:
            w = w / np.where(y, trial, target)
        x = Trained(model, names).given(self._features(task.x[:, train]))
        y = y.astype(int) if self._classifies else y
        if np.ptp(w) <= 1e-12 * w.max():
            model.fit(x, y)
        else:
            accept_weights(model, task.role)
            with config_context(enable_metadata_routing=False):
                model.fit(x, y, sample_weight=w / w.mean())
        return Trained(model if target == trial else OddsCorrected(model, trial / target), names)

    def _levels(self, trained: Trained, x: Array) -> Array:
        """Each level's probability; for a mean, one minus it and then the mean."""
        model, result = trained.estimator, np.zeros((self.task.family.predictors + 1, len(x)))
        if self._classifies:
            result[model.classes_] = np.asarray(model.predict_proba(trained.given(x))).T
        else:
            result[1] = np.ravel(model.predict(trained.given(x)))
            result[0] = 1 - result[1]
        return result

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        matrix = self.task.matrix
        key = f"{self.task.name} predictions {arm * matrix.spans_arms}"
        predictions = self._run.keep(key, lambda: self._out_of_fold(matrix.rows, arm))
        return Quantity(predictions[level, within(rows, matrix.rows)])

    def _out_of_fold(self, rows: slice, arm: int) -> Array:
        x = self._features(self.task.matrix.on(rows, arm))
        result = np.zeros((self.task.family.predictors + 1, size(rows)))
        for fold, trained in enumerate(self._trained):
            members = np.flatnonzero(self.folds[rows] == fold)
            if len(members):
                result[:, members] = self._levels(trained, x[members])
        probability = self.task.role != "outcome"
        if not np.isfinite(result).all() or (probability and result.min() < 0):
            fault = (
                "probabilities. Use a classifier"
                if probability
                else "finite. Check its settings, or choose another learner"
            )
            raise TransportError(
                f"The learner for the {self.task.title} predicts values that are not {fault}."
            )
        return result

    def report_certainty(self, notes: Notes, rows: slice, arm: int = 0) -> None:
        """Probabilities of 0 or 1 are used as they are, and said."""
        if self._classifies or self.task.role != "outcome":
            levels = range(self.task.family.predictors + 1)
            least = np.min([self.predict(rows, arm, level).value[0] for level in levels], axis=0)
            tiny = 1e-12 * self._scales.min() / self._scales.max()
            if certain := int(np.count_nonzero(least < tiny)):
                notes.warn(
                    f"The learner for the {self.task.title} gives a probability of 0 or 1 in "
                    f"{counted(certain, 'row')}; nothing was clipped. Use a smoother learner, "
                    "such as one with larger leaves."
                )


def learner_name(learner: Any) -> str:
    return learner.name if isinstance(learner, Unavailable) else type(learner).__name__
