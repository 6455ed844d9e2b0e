"""What ``Result.models`` holds: each fit in the user's units and rows, with its covariance."""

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
from pdtransport.models.parametric import Certain, Parametric
from pdtransport.models.sources import SourceModel
from pdtransport.models.working import Models
from pdtransport.study.record import Study
from pdtransport.study.sampling.independent import Sampling


class ExportedModels(Mapping[str, Any]):
    """A result's working models by name: a read-only mapping, whose values are built on first use.

    ``outcome`` gives the name of each outcome model, and the function that fits it.
    """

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
    """The name of each model that the analysis has, and the function that fits it."""
    study = models.study
    if not models.request.calibrates:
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
    """A learner's fitted estimators, one for each fold."""
    return model.estimators


@exported.register
def _regression(model: Parametric, study: Study) -> Any:
    """A GLM or a multinomial logit: with the usual covariance, or else that of the design."""
    from pdtransport.models.export.statsmodels_fits import glm_result, multinomial_result

    task = model.task
    new_rows, order, x = _design(model, study)
    y = pd.Series(task.response[order], x.index, name=task.name)
    w = task.weights.values.value[0, order]

    to_units = _to_own_units(model, new_rows.kept)
    coef = to_units @ model.regression.coef.value.ravel()
    offset = None if task.offset is None else task.offset[order]
    glm = partial(glm_result, task.family, offset=offset)
    build = multinomial_result if task.family.predictors > 1 else glm
    if _is_simple_sample(study, w):
        unscaled = to_units @ _inverse(_expected_information(model)) @ to_units.T
        return build(y, x, np.ones(len(w)), coef, unscaled, "nonrobust", new_rows)
    covariance = _design_covariance(to_units @ _influence(model), task.rows, study)
    if type(study.sampling) is Sampling:
        cov_type = "HC0"
    else:
        cov_type = "cluster" if study.sampling.noun == "cluster" else "design"
    return build(y, x, w / w.mean(), coef, covariance, cov_type, new_rows)


@exported.register
def _limit(model: Certain, study: Study) -> Any:
    """A GLM whose intercept alone predicts the limit, to within rounding. It has no covariance."""
    from pdtransport.models.export.statsmodels_fits import glm_result

    task = model.task
    new_rows, order, x = _design(model, study)
    y = pd.Series(task.response[order], x.index, name=task.name)
    w = np.ones(len(y))
    coef = np.eye(x.shape[1])[0] * model.family.start(task.response[None, None], w[None])
    covariance = np.full((len(coef), len(coef)), np.nan)
    return glm_result(model.family, y, x, w, coef, covariance, "nonrobust", new_rows)


@exported.register
def _sources(model: SourceModel, study: Study) -> Any:
    """The multinomial model of the source, which predicts being in any of the trials."""
    from pdtransport.models.export.source_fit import SourceFit

    return SourceFit(_regression(model, study), model.trials)


@exported.register
def _cox(model: Cox, study: Study) -> Any:
    """A Cox model: with the inverse information as its covariance, or else that of the design."""
    from pdtransport.models.export.statsmodels_fits import cox_result

    new_rows, order, x = _design(model, study)
    equations = model.regression.equations
    to_units = _to_own_units(model, new_rows.kept)
    coef = to_units @ equations.coef.ravel()
    inverse = to_units[1:, 1:] @ _inverse(equations.hessian)
    w = model.task.weights.values.value
    if _is_simple_sample(study, w):
        cov_type = "naive"
        covariance = inverse @ to_units[1:, 1:].T * w[0, 0]
    else:
        cov_type = "robust"
        covariance = _design_covariance(equations.part(inverse), model.task.rows, study)
    # Those with an event at a time of censoring leave the censoring model's risk set just before.
    tied = (model.ending == CENSORED) & ~model.follow.event & np.isin(model.time, model.times)
    time = np.where(tied, np.nextafter(model.time, 0), model.time)
    baselines = [
        (times, model.steps(stratum).value[0] * np.exp(coef[0]))
        for stratum, times in enumerate(model.times_by_stratum)
    ]
    strata = model.endings.strata
    if strata is not None:  # statsmodels leaves out those without events
        baselines = [baselines[code] for code in np.unique(strata[model.follow.event])]
    return cox_result(
        time[order],
        model.follow.event[order],
        x.iloc[:, 1:],
        coef[1:],
        covariance,
        cov_type,
        baselines,
        None if strata is None else strata[order],
        new_rows,
    )


def _is_simple_sample(study: Study, w: Array) -> bool:
    """Whether a model's rows are independent people with equal weights ``w``."""
    return type(study.sampling) is Sampling and study.counts is None and not np.ptp(w)


def _design(model: Parametric, study: Study) -> tuple[NewRows, Array, pd.DataFrame]:
    """A model's design as its user knows it.

    Returns the maker of that design for new rows; the order that puts the model's rows back into
    the caller's; and the design (rows, columns) in that order, and in the columns' own units.
    """
    task = model.task
    new_rows = NewRows.of(task.matrix, model.basis)
    positions = study.origin.positions[task.rows]
    order = np.argsort(positions)
    x = task.matrix.in_own_units(task.x)[new_rows.kept].T[order]
    return new_rows, order, pd.DataFrame(x, study.origin.index[positions[order]], new_rows.names)


def _design_covariance(influence: Array, rows: slice, study: Study) -> Array:
    """The covariance under the sampling design, from the influence (parameters, rows) of ``rows``.

    The study's other rows have no influence, but their clusters and strata still count.
    """
    values = np.zeros((len(influence), study.n))
    values[:, rows] = influence
    return study.sampling.deviations(values).covariance


def _to_own_units(model: Parametric, kept: list[int]) -> Array:
    """The matrix that takes the fit's coefficients to those of the user's columns."""
    matrix = model.task.matrix
    _, predictors, width = model.regression.coef.value.shape
    per_predictor = model.basis.on_columns(np.eye(width)) / matrix.scale
    per_predictor[:, 0] -= per_predictor @ matrix.center
    return np.kron(np.eye(predictors), per_predictor[:, kept].T)


def _influence(model: Parametric) -> Array:
    """The influence (coefficients, rows), H^-1 w score, with the weights w taken as known."""
    equations = model.regression.equations
    x, w = equations.problem.x, equations.problem.w
    scores = ((equations.scores[0] * w)[:, None] * x).reshape(-1, x.shape[1])
    return _inverse(information(x, equations.curvature[None])[0]) @ scores


def _expected_information(model: Parametric) -> Array:
    """Fisher's information (coefficients, coefficients), with each row counted once."""
    equations = model.regression.equations
    problem = equations.problem
    terms = problem.family.terms(problem.eta(equations.coef), problem.y)
    curvature = terms.curvature if terms.expected is None else terms.expected
    return information(problem.x, curvature * np.ones(problem.x.shape[1]))[0]


def _inverse(hessian: Array) -> Array:
    return inverse_times(hessian, np.eye(len(hessian)))
