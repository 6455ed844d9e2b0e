"""A working model fitted by a scikit-learn estimator, and predicted out of fold."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from pdtransport.arrays import Array, size, within
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import Notes, TransportError, Unavailable, counted
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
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
            f"for {folds} folds. Lower folds."
        )
    kind = StratifiedKFold if units is None else StratifiedGroupKFold
    assigned = np.empty(study.n, dtype=int)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The least populated class")
        splits = kind(folds, shuffle=True, random_state=seed).split(strata, strata, units)
        for fold, (_, members) in enumerate(splits):
            assigned[members] = fold
    return assigned


class CrossFitted:
    """Each row is predicted by the learner that was trained without the row's fold."""

    def __init__(self, task: Task, learner: Any, folds: Array, seed: int | None, run: Run) -> None:
        self.task, self.folds, self._run = task, folds, run
        self._learner, self._seed, self._y = learner, seed, task.response
        # Predictions are kept, so that a saved result does not need the learner again.
        self._classifies = run.keep(f"{task.name} classifies", self._check)

    @cached_property
    def estimators(self) -> list[Any]:
        self._check()
        return [self._train(self._learner, f, self._seed) for f in range(self.folds.max() + 1)]

    def _check(self) -> bool:
        """Whether the learner gives probabilities; an error if it cannot serve."""
        from sklearn.base import is_classifier

        task, learner = self.task, self._learner
        if isinstance(learner, Unavailable):
            raise learner.error()
        if not (hasattr(learner, "fit") and hasattr(learner, "get_params")) or isinstance(
            learner, type
        ):
            raise TransportError(
                f"The {task.role} learner must be a scikit-learn estimator, not {learner!r}."
            )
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

    def _train(self, learner: Any, fold: int, seed: int | None) -> Any:
        from sklearn.base import clone

        task, model = self.task, clone(learner)
        unseeded = (
            k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
        )
        model.set_params(**dict.fromkeys(unseeded, seed))
        train = self.folds[task.rows] != fold
        y, w = self._y[train], task.weights.values.value[0, train]
        options = {} if np.ptp(w) == 0 else {_weight_argument(model, task.role): w / w.mean()}
        try:
            return model.fit(
                self._features(task.x[:, train]),
                y.astype(int) if self._classifies else y,
                **options,
            )
        except ValueError as error:
            raise TransportError(f"The learner for the {task.title} failed: {error}") from error

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        matrix = self.task.matrix
        key = f"{self.task.name} predictions {arm * matrix.pooled}"
        predictions = self._run.keep(key, lambda: self._out_of_fold(matrix.rows, arm))
        return Quantity(predictions[level, within(rows, matrix.rows)])

    def _out_of_fold(self, rows: slice, arm: int) -> Array:
        """Each level's probability; for a mean, one minus it and then the mean."""
        x = self._features(self.task.matrix.on(rows, arm))
        result = np.zeros((self.task.family.predictors + 1, size(rows)))
        for fold, model in enumerate(self.estimators):
            members = np.flatnonzero(self.folds[rows] == fold)
            if not len(members):
                continue
            if self._classifies:
                result[np.ix_(model.classes_, members)] = model.predict_proba(x[members]).T
            else:
                predicted = np.ravel(model.predict(x[members]))
                result[:, members] = 1 - predicted, predicted
        probability = self.task.role != "outcome"
        if not np.isfinite(result).all() or (probability and result.min() < 0):
            raise TransportError(
                f"The learner for the {self.task.title} predicts values that are not "
                f"{'probabilities. Use a classifier' if probability else 'finite. Check it'}."
            )
        return result

    def report_certainty(self, notes: Notes, rows: slice, arm: int = 0) -> None:
        """Probabilities of 0 or 1 are used as they are, and said."""
        if self._classifies or self.task.role != "outcome":
            levels = range(self.task.family.predictors + 1)
            least = np.min([self.predict(rows, arm, level).value[0] for level in levels], axis=0)
            if certain := int(np.count_nonzero(least < 1e-12)):
                notes.warn(
                    f"The learner for the {self.task.title} gives a probability of 0 or 1 in "
                    f"{counted(certain, 'row')}; nothing was clipped. Use a smoother learner, "
                    "such as one with larger leaves."
                )


def _weight_argument(model: Any, role: str) -> str:
    from sklearn.utils.validation import has_fit_parameter

    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return f"{name}__{_weight_argument(last, role)}"
    if not has_fit_parameter(getattr(model, "estimator", None) or model, "sample_weight"):
        raise TransportError(
            f"The {role} learner takes no sample_weight, which sampling weights, population_size "
            "and subsample need. Choose one that does."
        )
    return "sample_weight"


def learner_name(learner: Any) -> str:
    return learner.name if isinstance(learner, Unavailable) else type(learner).__name__
