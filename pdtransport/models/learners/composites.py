"""Getting the seed and the weights to every member of a scikit-learn estimator."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from pdtransport.errors import TransportError
from pdtransport.request.snapshot import is_estimator

# The parameters in which a composite holds the estimators that predict for it.
_PREDICTORS = ("estimator", "estimators", "final_estimator", "regressor")
# The parameters in which a search may hold estimators to try.
_CANDIDATES = ("param_grid", "param_distributions")


def fresh_copy(learner: Any, seed: int | None) -> Any:
    """An unfitted copy, in which every estimator and splitter without a seed has this one."""
    from sklearn.base import clone

    model = clone(learner)
    _prepare(model, seed)
    return model


def _prepare(value: Any, seed: int | None) -> None:
    """Seed, in place, each unseeded estimator and splitter in ``value``, at any depth."""
    for leaf in _leaves(value):
        if is_estimator(leaf):
            _spell_out_final_estimator(leaf)
            unseeded = (
                k for k, v in leaf.get_params().items() if k.endswith("random_state") and v is None
            )
            leaf.set_params(**dict.fromkeys(unseeded, seed))
            _prepare(leaf.get_params(deep=False), seed)
        elif hasattr(leaf, "get_n_splits") and getattr(leaf, "random_state", 0) is None:
            leaf.random_state = seed


def _leaves(value: Any) -> Iterator[Any]:
    """All that nested mappings, lists and tuples hold; anything else is its own only leaf."""
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(item)
    else:
        yield value


def _spell_out_final_estimator(model: Any) -> None:
    """Name a stack's default final estimator; until then it may deny that it can predict."""
    if getattr(model, "final_estimator", 0) is None:
        from sklearn.ensemble import StackingClassifier, StackingRegressor
        from sklearn.linear_model import LogisticRegression, RidgeCV

        if isinstance(model, StackingClassifier):
            model.final_estimator = LogisticRegression()
        elif isinstance(model, StackingRegressor):
            model.final_estimator = RidgeCV()


def taking_weights(model: Any, role: str) -> Any:
    """The model, such that ``fit(x, y, sample_weight=w)`` reaches all in it that predicts.

    A pipeline wants the weights under its last step's name, and some composites drop them, with
    at most a warning, unless a member's ``fit`` names ``sample_weight``. Metadata routing covers
    too few composites in scikit-learn 1.4. So each such member is built anew, from its own
    parameters, as a subclass whose ``fit`` does name it. One that cannot take weights is refused.

    ``model`` must be a copy, since it may be changed. ``role`` names the learner in the error.
    """
    from sklearn.base import clone

    if clone(model) is model:  # it is frozen: it learns nothing, and must keep its fit
        return model
    parameters = inspect.signature(model.fit).parameters
    settings = model.get_params(deep=False)
    members = _members_taking_weights(settings, role)
    if "sample_weight" in parameters:
        if members:
            model.set_params(**members)
        return model
    forwards = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    if not (forwards and (members or "regressor" in settings)):  # which may be left to its default
        raise TransportError(
            f"{type(model).__name__}, in the {role} learner, takes no sample_weight, and this "
            "model's rows are weighted (by weights, population_size or subsample). Replace it "
            "with an estimator whose fit method has sample_weight."
        )
    return _naming_weights(model.__class__)(**settings | members)


def _members_taking_weights(settings: Mapping[str, Any], role: str) -> dict[str, Any]:
    """Those of a composite's parameters that hold its predictors, with each taking weights."""

    def predictor(value: Any) -> Any:
        return taking_weights(value, role) if is_estimator(value) else value

    def candidate(value: Any) -> Any:  # a search may also try transformers, which get no weights
        return predictor(value) if hasattr(value, "predict") else value

    members = {}
    for name, value in settings.items():
        if not any(map(is_estimator, _leaves(value))):
            continue
        if name in _PREDICTORS:
            members[name] = _with_leaves(predictor, value)
        elif name in _CANDIDATES:
            members[name] = _with_leaves(candidate, value)
        elif name == "steps":
            members[name] = [*value[:-1], _with_leaves(predictor, value[-1])]
    return members


def _with_leaves(change: Callable[[Any], Any], value: Any) -> Any:
    """Nested mappings, lists and tuples, rebuilt with ``change`` applied to all that they hold."""
    if isinstance(value, Mapping):
        return {key: _with_leaves(change, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_with_leaves(change, item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    return change(value)


@cache
def _naming_weights(kind: Any) -> Any:
    """A subclass of a composite, with its name and parameters, whose ``fit`` names the weights."""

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
    """Where unpickling starts, since a class that is made on demand cannot be looked up.

    Saved learners name this function, so it must stay importable from here.
    """
    return object.__new__(_naming_weights(kind))
