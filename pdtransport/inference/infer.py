"""From an estimand to its estimates, by the variance method that was asked for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference import bootstrap
from pdtransport.inference.analytic import analytic, method_values
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.wild import wild
from pdtransport.models.working import Models
from pdtransport.options import Bootstrap, Wild
from pdtransport.request import DOUBLY_ROBUST, NEEDS_MODEL_TERMS


def infer(models: Models, estimands: Sequence[Estimand]) -> list[Estimates | TransportError]:
    """The estimates of each estimand, or why it has none. A bootstrap's resamples serve all."""
    study, request = models.study, models.request
    contrasts = Contrasts(len(study.groups), len(study.arms), request.scale)
    variance = request.variance
    found: dict[Estimand, Estimates | TransportError] = {}
    waiting: dict[Estimand, Array] = {}
    with np.errstate(all="ignore"):
        for estimand in estimands:
            try:
                quantities = estimand.means(models)
                means = point_estimates(models, estimand, quantities)
                if isinstance(variance, Bootstrap):
                    waiting[estimand] = means
                    continue
                values = row_values(models, estimand, quantities)
                if isinstance(variance, Wild):
                    found[estimand] = wild(means, values, study, contrasts, variance, request.level)
                else:
                    method = _method(models, estimand)
                    found[estimand] = analytic(
                        means, values, study, contrasts, method, request.level
                    )
            except TransportError as error:
                found[estimand] = error
        if waiting and isinstance(variance, Bootstrap):
            draws = bootstrap.replicate_means(models, list(waiting), variance)
            for (estimand, means), own in zip(waiting.items(), draws, strict=True):
                try:
                    found[estimand] = bootstrap.summarize(
                        means, own, contrasts, variance, request.level
                    )
                except TransportError as error:
                    found[estimand] = error
    return [_checked(models, estimand, found[estimand]) for estimand in estimands]


def required(result: Estimates | TransportError) -> Estimates:
    if isinstance(result, TransportError):
        raise result
    return result


def point_estimates(models: Models, estimand: Estimand, quantities: Sequence[Quantity]) -> Array:
    request = models.request
    means = np.array([quantity.value.item() for quantity in quantities])
    if not np.isfinite(means).all():
        raise _not_finite(models, estimand)
    if request.scale != "difference":
        odds = request.scale == "odds_ratio"
        bad = (means <= 0) | (odds & (means >= 1))
        if bad.any():
            arm = models.study.arms[int(bad.argmax()) % len(models.study.arms)]
            assert models.study.outcome is not None
            raise TransportError(
                f"scale={request.scale!r} needs means that are positive{' and below 1' * odds}, "
                f"but {request.design.label(estimand.estimator)} gives {means[bad][0]:.4g} for "
                f"{models.study.outcome.name!r} in arm {arm!r}. Use scale='difference'."
            )
    return means


def _method(models: Models, estimand: Estimand) -> str:
    """The analytic method whose influence values stand behind an estimand's variance."""
    variance, estimator = models.request.variance, estimand.estimator
    if models.request.learners or _is_efficient(models, estimand):
        return "influence"
    if not isinstance(variance, str) or (
        variance == "influence" and estimator in NEEDS_MODEL_TERMS
    ):
        return "sandwich"
    return variance


def _is_efficient(models: Models, estimand: Estimand) -> bool:
    variance = models.request.variance
    wanted = isinstance(variance, Wild) and variance.influence == "efficient"
    return wanted and estimand.estimator in DOUBLY_ROBUST


def row_values(
    models: Models, estimand: Estimand, quantities: Sequence[Quantity] | None = None
) -> Array:
    """The influence values, (means, rows)."""
    if _is_efficient(models, estimand):
        # The efficient influence function is that of dr1 with the models held fixed.
        quantities = Estimand("dr1", estimand.shifts).means(models)
    quantities = quantities or estimand.means(models)
    return method_values(quantities, models.study, _method(models, estimand))


def _checked(
    models: Models, estimand: Estimand, result: Estimates | TransportError
) -> Estimates | TransportError:
    if isinstance(result, Estimates) and not np.isfinite([*result.columns.values()]).all():
        return _not_finite(models, estimand)
    return result


def _not_finite(models: Models, estimand: Estimand) -> TransportError:
    return TransportError(
        f"{models.request.design.label(estimand.estimator)} has no finite estimate and interval: "
        "a model extrapolates without bound, or a mean is too near 0 for a ratio. Check the "
        "covariates for extreme values, use fewer terms, or use scale='difference'."
    )
