"""The caller's learners as they were at the call, whatever is done to them afterwards."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from pdtransport.errors import TransportError


def is_estimator(value: object) -> bool:
    """Whether a value is a scikit-learn estimator: an instance, and not its class."""
    return hasattr(value, "fit") and hasattr(value, "get_params") and not isinstance(value, type)


def snapshot(learners: Mapping[str, Any]) -> dict[str, Any]:
    """Unfitted copies of the learners. What is no estimator stays, to be refused where used."""
    return {role: _copied(role, learner) for role, learner in learners.items()}


def _copied(role: str, learner: object) -> object:
    """An unfitted copy that shares nothing with the learner for the model ``role``."""
    if not is_estimator(learner):
        return learner
    try:
        from sklearn.base import clone
    except ImportError:  # which is reported when the folds are drawn
        return learner
    try:
        return copy.deepcopy(clone(learner))  # a frozen estimator is its own clone
    except Exception as error:
        raise TransportError(
            f"The {role} learner cannot be copied, and each fold needs its own copy ({error}). "
            "Make sure that sklearn.base.clone(learner) works; as cv, give a number or a "
            "splitter such as KFold(5)."
        ) from error
