"""A participation learner for several trials together. Importing this imports scikit-learn."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from pdtransport.arrays import Array
from pdtransport.models.learners.composites import taking_weights


class ByTrial(ClassifierMixin, BaseEstimator):
    """A copy of ``estimator`` for each trial against the target. Their odds add up.

    After fitting, ``estimators_`` holds the copies, in the order of the trials.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, x: Any, y: Array, sample_weight: Array | None = None) -> ByTrial:
        """Fit to features (rows, columns). ``y`` is 0 in the target, or else the trial's number."""
        self.classes_ = np.array([0, 1])
        self.estimators_ = []
        for trial in np.unique(y[y > 0]):
            rows = (y == 0) | (y == trial)
            in_trial = (y[rows] > 0).astype(int)
            model = clone(self.estimator)
            if sample_weight is None:
                model.fit(x[rows], in_trial)
            else:
                model = taking_weights(model, "participation")
                weights = sample_weight[rows]
                model.fit(x[rows], in_trial, sample_weight=weights / weights.mean())
            self.estimators_.append(model)
        return self

    def predict_proba(self, x: Any) -> Array:
        """The probabilities (rows, 2) of being in the target and in any trial."""
        p = np.array([_probability(model, x) for model in self.estimators_])
        with np.errstate(divide="ignore"):
            odds = (p / (1 - p)).sum(axis=0)
            return np.column_stack([1 / (1 + odds), 1 / (1 + 1 / odds)])

    def predict(self, x: Any) -> Array:
        """The likelier class: 0 for the target, and 1 for any trial."""
        return self.predict_proba(x).argmax(axis=1)


def _probability(model: Any, x: Any) -> Array:
    """A classifier's or a regressor's probability of being in its trial: (rows,)."""
    if hasattr(model, "predict_proba"):
        return np.asarray(model.predict_proba(x))[:, 1]
    return np.ravel(model.predict(x))
