"""Whether results that were imputed elsewhere came from one call, on the same people."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.request.declarations import OPTIONS
from pdtransport.request.snapshot import is_estimator

_MAY_DIFFER = ("seed", "n_jobs", "random_state")


def check_same_call(analyses: Sequence[Analysis], notes: Notes) -> None:
    """Refuse analyses of different calls or people, and warn if all seem to be of one frame."""
    first = _call(analyses[0])
    for number, other in enumerate(map(_call, analyses[1:]), 2):
        for name in first:
            if _settings(first[name]) != _settings(other.get(name)):
                raise TransportError(
                    f"pool needs the same call on each imputed frame, but results 1 and {number} "
                    f"differ in {name}: {first[name]} and {other.get(name)}. To show different "
                    "analyses together, use combine."
                )
    _check_same_people(analyses)
    numbers = [_numbers(analysis) for analysis in analyses]
    if all(np.array_equal(numbers[0], other, equal_nan=True) for other in numbers):
        notes.warn(
            "identical_imputations",
            "The results given to pool are identical. Was each made from another frame?",
        )


def _check_same_people(analyses: Sequence[Analysis]) -> None:
    """Refuse analyses with no participant in common, such as those of several trials."""
    first, *others = (a.study.origin.positions[a.study.rows.trial] for a in analyses)
    for number, other in enumerate(others, 2):
        if not np.isin(other, first).any():
            raise TransportError(
                f"pool combines imputations of the same people, but results 1 and {number} have no "
                "participant in common. For several trials together, pass trials= and take "
                "result.trials['pooled']; to show results side by side, use combine."
            )


def _call(analysis: Analysis) -> dict[str, Any]:
    """Everything that must agree, by its name in an error."""
    request, study = analysis.request, analysis.study
    return {
        **{name: getattr(request, name) for name in OPTIONS if name not in _MAY_DIFFER},
        **study.formulas,
        "the estimator": request.label,
        "the target": request.design.name,
        "the arms": study.arms,
        "the rows": [len(index) for index in study.origin.indexes],
    }


def _settings(value: Any) -> Any:
    """An option as nested builtins that can be compared, without its seeds."""
    if isinstance(value, Mapping):
        return {key: _settings(item) for key, item in value.items() if key not in _MAY_DIFFER}
    if isinstance(value, list | tuple | np.ndarray):
        return [_settings(item) for item in value]
    if isinstance(value, float) and np.isnan(value):
        return "NaN"
    if isinstance(value, type) or hasattr(value, "__qualname__"):  # a class or a function
        return value.__qualname__
    if is_estimator(value):
        return type(value), _settings(value.get_params(deep=False))
    if dataclasses.is_dataclass(value) or hasattr(value, "__dict__"):  # such as a family or a link
        return type(value), _settings(vars(value))
    return value


def _numbers(analysis: Analysis) -> np.ndarray:
    """Its estimates and covariate means, which another imputed frame would change."""
    estimates = analysis.estimates.values if analysis.request.estimator else ()
    return np.concatenate([estimates, *(x.ravel() for x in analysis.balance.columns().values())])
