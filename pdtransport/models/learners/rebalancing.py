"""Training a participation learner when a target's weights dwarf the trial's, or the reverse.

Weights that sum to a nation make the trial a class of one in 100,000, which a learner ignores.
Dividing one class's weights by a constant multiplies the true odds by that constant and changes
nothing else, so the learner is trained on comparable classes and its odds are multiplied back.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pdtransport.arrays import Array

# The ratio of the classes' mean weights up to which the weights are used as given. Logistic
# regressions and forests begin to drift at about 100.
_MODERATE = 50.0


def class_scales(y: Array, w: Array) -> Array:
    """What to divide the weights of classes 0 and 1 by: their means, if those are far apart."""
    means = np.array([w[y == level].mean() for level in (0, 1)])
    return means if means.max() > _MODERATE * means.min() else np.ones(2)


class OddsCorrected:
    """A learner fitted to rebalanced classes, which predicts for the weights as they were given.

    ``estimator`` is the fit itself, and ``factor`` multiplies its odds of being in the trial.
    """

    def __init__(self, estimator: Any, factor: float) -> None:
        self.estimator = estimator
        self.factor = factor

    def predict_proba(self, x: Any) -> Array:
        """The probabilities (rows, 2) of being in the target and in the trial."""
        return self._corrected(np.asarray(self.estimator.predict_proba(x)))

    def predict(self, x: Any) -> Array:
        """A classifier's likelier class, or a regressor's probability."""
        if hasattr(self.estimator, "predict_proba"):
            return self.estimator.classes_[self.predict_proba(x).argmax(axis=1)]
        p = np.ravel(self.estimator.predict(x))
        return self._corrected(np.column_stack([1 - p, p]))[:, 1]

    def _corrected(self, shares: Array) -> Array:
        """Probabilities (rows, 2) whose odds are ``factor`` times those of ``shares``."""
        shares = shares * np.array([1, self.factor])
        return shares / shares.sum(axis=1, keepdims=True)

    def __getattr__(self, name: str) -> Any:
        """What was learned, such as ``coef_``; but not the intercept, which rebalancing moved."""
        if name.endswith("_") and not name.startswith("_") and name != "intercept_":
            return getattr(self.estimator, name)
        raise AttributeError(f"{name!r} is not offered here; the rebalanced fit is in .estimator.")

    def __repr__(self) -> str:
        return f"OddsCorrected({self.estimator!r}, factor={self.factor:.4g})"
