"""The working models as statsmodels results, for users who want to inspect them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, singledispatch
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.engine.products import information, inverse_times
from pdtransport.models.export.new_rows import NewRows
from pdtransport.models.hazards import CENSORED, Cox
from pdtransport.models.learners.cross_fitting import CrossFitted
from pdtransport.models.parametric import Parametric
from pdtransport.models.working import Models
from pdtransport.study.record import Study
from pdtransport.study.sampling.independent import Sampling


class ExportedModels(Mapping[str, Any]):
    """A read-only mapping whose values are built on first use."""

    def __init__(self, models: Models, outcome: Iterable[tuple[str, Callable[[], Any]]]) -> None:
        self._models = models
        self._fits = dict(_available(models, outcome))

    def __getitem__(self, name: str) -> Any:
        fit = self._fits[name]
        return self._models.once(("export", name), lambda: exported(fit(), self._models.study))

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<working models: {', '.join(self)}>"


def _available(
    models: Models, outcome: Iterable[tuple[str, Callable[[], Any]]]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    study, request = models.study, models.request
    if not request.calibrates:
        if models.has("participation") and "participation" not in study.known:
            yield "participation", models.participation
        if "treatment" not in study.known and len(study.arms) > 1:
            yield "treatment", models.treatment
    yield from outcome
    for name, fit in (("observed", models.observed), ("subsample", models.subsample)):
        if models.has(name):
            yield name, fit


@singledispatch
def exported(model: Any, study: Study) -> Any:
    """What users get for a fitted model. Each kind of model registers a function here."""
    raise NotImplementedError(f"{type(model).__name__} has no export.")


@exported.register
def _folds(model: CrossFitted, study: Study) -> list[Any]:
    return model.estimators


@exported.register
def _regression(model: Parametric, study: Study) -> Any:
    from pdtransport.models.export.statsmodels_fits import glm_result, multinomial_result

    task, (new_rows, order, x) = model.task, _design(model, study)
    y = pd.Series(task.response[order], x.index, name=task.name)
    w = task.weights.values.value[0, order]

    to_own = _to_own_units(model, new_rows.kept)
    coef = to_own @ model.regression.coef.value.ravel()
    offset = None if task.offset is None else task.offset[order]
    build = multinomial_result if task.family.predictors > 1 else partial(glm_result, offset=offset)
    simple = type(study.sampling) is Sampling
    if simple and study.counts is None and not np.ptp(w):
        unscaled = to_own @ _inverse(_expected_information(model)) @ to_own.T
        return build(task.family, y, x, np.ones(len(w)), coef, unscaled, "nonrobust", new_rows)
    covariance = design_covariance(to_own @ _influence(model), task.rows, study)
    kind = "HC0" if simple else "cluster" if study.sampling.noun == "cluster" else "design"
    return build(task.family, y, x, w / w.mean(), coef, covariance, kind, new_rows)


@exported.register
def _cox(model: Cox, study: Study) -> Any:
    from pdtransport.models.export.statsmodels_fits import cox_result

    (new_rows, order, x), equations = _design(model, study), model.regression.equations
    to_own = _to_own_units(model, new_rows.kept)
    coef, inverse = to_own @ equations.coef.ravel(), to_own[1:, 1:] @ _inverse(equations.hessian)
    w = model.task.weights.values.value
    if type(study.sampling) is Sampling and study.counts is None and not np.ptp(w):
        covariance, kind = inverse @ to_own[1:, 1:].T * w[0, 0], "naive"
    else:
        covariance, kind = (
            design_covariance(equations.part(inverse), model.task.rows, study),
            "robust",
        )
    # Those with an event at a time of censoring leave the censoring model's risk set just before.
    tied = (model.ending == CENSORED) & ~model.follow.event & np.isin(model.time, model.times)
    time = np.where(tied, np.nextafter(model.time, 0), model.time)
    baseline = model.times, equations.baseline * np.exp(coef[0])
    return cox_result(
        time[order],
        model.follow.event[order],
        x.iloc[:, 1:],
        coef[1:],
        covariance,
        kind,
        baseline,
        new_rows,
    )


def _design(model: Parametric, study: Study) -> tuple[NewRows, Array, pd.DataFrame]:
    """A model's columns in their own units, and its rows put back into the caller's order."""
    task, origin = model.task, study.origin
    new_rows, order = NewRows.of(task.matrix, model.basis), np.argsort(origin.positions[task.rows])
    x = task.matrix.in_own_units(task.x)[new_rows.kept].T[order]
    return (
        new_rows,
        order,
        pd.DataFrame(x, origin.index[origin.positions[task.rows][order]], new_rows.names),
    )


def design_covariance(influence: Array, rows: slice, study: Study) -> Array:
    """From the influence (parameters, rows) of a model's own rows; other rows have none."""
    values = np.zeros((len(influence), study.n))
    values[:, rows] = influence
    return study.sampling.deviations(values).covariance


def _to_own_units(model: Parametric, kept: list[int]) -> Array:
    """The matrix that takes the fit's coefficients to those of the user's columns."""
    matrix, (_, predictors, width) = model.task.matrix, model.regression.coef.value.shape
    each = model.basis.on_columns(np.eye(width)) / matrix.scale
    each[:, 0] -= each @ matrix.center
    return np.kron(np.eye(predictors), each[:, kept].T)


def _influence(model: Parametric) -> Array:
    """Each row's influence on the fit's coefficients, with the weights taken as known."""
    equations = model.regression.equations
    x, w = equations.problem.x, equations.problem.w
    scores = ((equations.scores[0] * w)[:, None] * x).reshape(-1, x.shape[1])
    return _inverse(information(x, equations.curvature[None])[0]) @ scores


def _expected_information(model: Parametric) -> Array:
    """With each row counted once."""
    equations = model.regression.equations
    problem = equations.problem
    terms = problem.family.terms(problem.eta(equations.coef), problem.y)
    curvature = terms.curvature if terms.expected is None else terms.expected
    return information(problem.x, curvature * np.ones(problem.x.shape[1]))[0]


def _inverse(hessian: Array) -> Array:
    return inverse_times(hessian, np.eye(len(hessian)))
