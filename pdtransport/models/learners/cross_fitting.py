"""A working model fitted by a scikit-learn estimator, and predicted out of fold."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdtransport.arrays import Array, size, within
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import TransportError, Unavailable, counted, listing
from pdtransport.models.learners.composites import fresh_copy, taking_weights
from pdtransport.models.learners.rebalancing import OddsCorrected, class_scales
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
from pdtransport.notes import Notes
from pdtransport.request.snapshot import is_estimator
from pdtransport.study.record import Study

_EQUAL_WEIGHTS = 1e-12  # weights whose relative range is below this differ only by rounding
_CERTAIN = 1e-12  # a probability this near to 0 or 1 is one, but for rounding

# Strata of the folds for rows outside the trial. The trial's rows have their arms' codes, from 0.
_OUTSIDE_SUBSAMPLE = -2
_SAMPLED_TARGET = -1


def assign_folds(study: Study, folds: int, seed: int | None) -> Array:
    """Each row's fold: stratified by source and arm, with sampling units kept whole."""
    try:
        from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
    except ImportError as error:
        raise TransportError("learners need scikit-learn: pip install scikit-learn") from error
    rows = study.rows
    strata = np.full(study.n, _OUTSIDE_SUBSAMPLE)
    strata[rows.sampled] = _SAMPLED_TARGET
    strata[rows.trial] = study.treatment.codes
    units = study.sampling.units
    fewest = min(map(study.sampling.count, rows.arms))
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

    def as_input(self, x: Array) -> Array | pd.DataFrame:
        """Features (rows, columns), in the form that the estimator takes."""
        return x if self.names is None else pd.DataFrame(x, columns=list(self.names), copy=False)


class CrossFitted:
    """A working model that predicts each row by the learner trained without the row's fold.

    ``folds`` holds the fold of each of the study's rows. Nothing is trained until it is needed.
    """

    def __init__(self, task: Task, learner: Any, folds: Array, seed: int | None, run: Run) -> None:
        self.task = task
        self.folds = folds
        self._run = run
        self._learner = learner
        self._seed = seed
        self._y = task.response
        # Predictions are kept, so that a saved result does not need the learner again.
        self._classifies = run.keep(f"{task.name} classifies", self._check)

    @property
    def estimators(self) -> list[Any]:
        """The fitted estimators, one for each fold."""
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
        """From a design (columns, rows) to (rows, columns): in own units, with no intercept."""
        matrix = self.task.matrix
        return matrix.in_own_units(x)[int(matrix.intercept) :].T

    def _first_fold(self) -> Trained:
        """Train on a frame with named columns; or on an array, if the learner fails on that."""
        matrix = self.task.matrix
        errors = []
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
        """Train on the form of input that served for the first fold."""
        try:
            return self._train(fold, names)
        except TransportError:
            raise
        except ValueError as error:
            raise self._failure(error) from error

    def _failure(self, *errors: Exception) -> TransportError:
        """Our error for the learner's own: that on a frame, and perhaps that on an array."""
        matrix = self.task.matrix
        causes = dict.fromkeys(f"{type(e).__name__}: {str(e).strip().rstrip('.')}" for e in errors)
        return TransportError(
            f"The learner for the {self.task.title} failed with "
            f"{'; and, given an array in place of a frame, with '.join(causes)}. Check its "
            f"settings; its columns are {listing(matrix.names[int(matrix.intercept) :], 12)}."
        )

    def _train(self, fold: int, names: tuple[str, ...] | None) -> Trained:
        """Fit a copy of the learner to the rows outside ``fold``, with any unequal weights."""
        from sklearn import config_context

        task = self.task
        model = fresh_copy(self._learner, self._seed)
        train = self.folds[task.rows] != fold
        y = self._y[train]
        w = task.weights.values.value[0, train]
        target, trial = self._scales
        if target != trial:
            w = w / np.where(y, trial, target)
        x = Trained(model, names).as_input(self._features(task.x[:, train]))
        y = y.astype(int) if self._classifies else y
        if np.ptp(w) <= _EQUAL_WEIGHTS * w.max():
            model.fit(x, y)
        else:
            model = taking_weights(model, task.role)
            with config_context(enable_metadata_routing=False):
                model.fit(x, y, sample_weight=w / w.mean())
        return Trained(model if target == trial else OddsCorrected(model, trial / target), names)

    def _levels(self, trained: Trained, x: Array) -> Array:
        """Predictions (levels, rows): each level's probability, or 1 - mean and then the mean."""
        model = trained.estimator
        result = np.zeros((self.task.family.predictors + 1, len(x)))
        if self._classifies:
            result[model.classes_] = np.asarray(model.predict_proba(trained.as_input(x))).T
        else:
            result[1] = np.ravel(model.predict(trained.as_input(x)))
            result[0] = 1 - result[1]
        return result

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        """These rows' mean, or probability of ``level``, under ``arm``. It is held fixed."""
        matrix = self.task.matrix
        key = f"{self.task.name} predictions {arm if matrix.spans_arms else 0}"
        predictions = self._run.keep(key, lambda: self._out_of_fold(matrix.rows, arm))
        return Quantity(predictions[level, within(rows, matrix.rows)])

    def _out_of_fold(self, rows: slice, arm: int) -> Array:
        """Predictions (levels, rows), each by the fit that did not see its row."""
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
        """Warn if the learner gives any of these rows a probability of 0 or 1."""
        if self._classifies or self.task.role != "outcome":
            levels = range(self.task.family.predictors + 1)
            least = np.min([self.predict(rows, arm, level).value[0] for level in levels], axis=0)
            tiny = _CERTAIN * self._scales.min() / self._scales.max()
            if certain := int(np.count_nonzero(least < tiny)):
                notes.warn(
                    "learner_certain",
                    "The learner for the {model} gives a probability of 0 or 1 in {n:count row}; "
                    "nothing was clipped. Use a smoother learner, such as one with larger leaves.",
                    model=self.task.title,
                    n=certain,
                )


def learner_name(learner: object) -> str:
    """The name of a learner's class, even if the learner did not survive saving."""
    return learner.name if isinstance(learner, Unavailable) else type(learner).__name__
