"""Getting the seed and the weights to every part of a scikit-learn estimator."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from pdtransport.errors import TransportError
from pdtransport.request.snapshot import is_estimator

# The parameters in which a composite holds the estimators that predict for it.
_PREDICTORS = ("estimator", "estimators", "final_estimator", "regressor")
_CANDIDATES = ("param_grid", "param_distributions")


def fresh_copy(learner: Any, seed: int | None) -> Any:
    """An unfitted copy, in which every estimator and splitter without a seed has this one."""
    from sklearn.base import clone

    model = clone(learner)
    _prepare(model, seed)
    return model


def _prepare(value: Any, seed: int | None) -> None:
    for part in _unpacked(value):
        if is_estimator(part):
            _spell_out_final_estimator(part)
            unseeded = (
                k for k, v in part.get_params().items() if k.endswith("random_state") and v is None
            )
            part.set_params(**dict.fromkeys(unseeded, seed))
            _prepare(part.get_params(deep=False), seed)
        elif hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
            part.random_state = seed


def _unpacked(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _unpacked(item)
    else:
        yield value


def _spell_out_final_estimator(model: Any) -> None:
    """Left to its default, an unfitted stack may deny that it can predict."""
    if getattr(model, "final_estimator", 0) is None:
        from sklearn.ensemble import StackingClassifier, StackingRegressor
        from sklearn.linear_model import LogisticRegression, RidgeCV

        if isinstance(model, StackingClassifier):
            model.final_estimator = LogisticRegression()
        elif isinstance(model, StackingRegressor):
            model.final_estimator = RidgeCV()


def accept_weights(model: Any, role: str) -> None:
    """Make ``fit(x, y, sample_weight=w)`` reach all that predicts in a copy, or refuse it.

    A pipeline wants the weights under its last step's name, and some composites drop them, with
    at most a warning, unless a part's ``fit`` names ``sample_weight``. So each part is made to.
    """
    parameters = inspect.signature(model.fit).parameters
    parts = _predictors(model)
    if "sample_weight" not in parameters:
        forwards = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        if not (forwards and (parts or hasattr(model, "regressor"))):
            raise TransportError(
                f"{type(model).__name__}, in the {role} learner, takes no sample_weight, and this "
                "model's rows are weighted (by weights, population_size or subsample). Replace it "
                "with an estimator whose fit method has sample_weight."
            )
        model.__class__ = _naming_weights(model.__class__)
    for part in parts:
        accept_weights(part, role)


def _predictors(model: Any) -> list[Any]:
    settings = model.get_params(deep=False)
    held = [settings.get(name) for name in _PREDICTORS]
    if hasattr(model, "steps"):
        held.append(model.steps[-1])
    candidates = _unpacked([settings.get(name) for name in _CANDIDATES])
    held += [candidate for candidate in candidates if hasattr(candidate, "predict")]
    return [part for part in _unpacked(held) if is_estimator(part)]


@cache
def _naming_weights(kind: Any) -> Any:
    """The same class, with the same parameters, whose ``fit`` names ``sample_weight``."""

    def fit(self: Any, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        if sample_weight is not None:
            step = f"{self.steps[-1][0]}__" if hasattr(self, "steps") else ""
            params[f"{step}sample_weight"] = sample_weight
        return kind.fit(self, X, y, **params)

    def reduce(self: Any) -> tuple[Any, ...]:
        return _blank, (kind,), self.__getstate__()

    members = {"fit": fit, "__reduce__": reduce, "__module__": kind.__module__}
    return type(kind)(kind.__name__, (kind,), members)


def _blank(kind: Any) -> Any:
    """Where unpickling starts, since a class that is made on demand cannot be looked up."""
    return object.__new__(_naming_weights(kind))
