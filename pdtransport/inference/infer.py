"""From an estimand to its estimates, by the variance method that was asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Deletion, Quantity
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.inference import bootstrap
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.influence import influence_values
from pdtransport.inference.joint import Linearized, Means, Perturbed, Resampled
from pdtransport.inference.wild import perturbations
from pdtransport.models.working import Models
from pdtransport.options import Bootstrap, Wild

T = TypeVar("T")


def attempt(work: Callable[[], T]) -> T | TransportError:
    """The result, or the reason why there is none."""
    try:
        with np.errstate(all="ignore"):  # a number that is not finite is an error further on
            return work()
    except TransportError as error:
        return error


def required(result: T | TransportError) -> T:
    if isinstance(result, TransportError):
        raise result
    return result


def infer(models: Models, estimands: Sequence[Estimand]) -> list[Estimates | TransportError]:
    """The estimates of each estimand, or why it has none."""
    return [
        attempt(partial(_estimates, models, estimand, means))
        for estimand, means in zip(estimands, joint_means(models, estimands), strict=True)
    ]


def joint_means(models: Models, estimands: Sequence[Estimand]) -> list[Means | TransportError]:
    """A bootstrap's resamples serve all the estimands."""
    variance = models.request.variance
    if not isinstance(variance, Bootstrap):
        return [attempt(partial(_from_influence, models, estimand)) for estimand in estimands]
    points = {e: attempt(partial(point_estimates, models, e)) for e in estimands}
    good = [e for e, point in points.items() if not isinstance(point, TransportError)]
    draws = dict(zip(good, bootstrap.replicate_means(models, good, variance), strict=True))
    return [
        point
        if isinstance(point := points[e], TransportError)
        else Resampled(e.layout(models), point, draws[e], variance.interval)
        for e in estimands
    ]


def _from_influence(models: Models, estimand: Estimand) -> Means:
    variance, layout = models.request.variance, estimand.layout(models)
    quantities = estimand.quantities(models)
    means = point_estimates(models, estimand, quantities)
    corrected = _method(models, estimand) == "small_sample"
    deviations = models.study.sampling.deviations(
        row_values(models, estimand, quantities), corrected
    )
    if not isinstance(variance, Wild):
        return Linearized(layout, means, deviations, corrected)
    shifts = perturbations(deviations, variance)
    if variance.bias_correction:
        means = means - shifts.mean(axis=0)
    return Perturbed(layout, means, shifts, variance.scale)


def _estimates(models: Models, estimand: Estimand, found: Means | TransportError) -> Estimates:
    means, request = required(found), models.request
    estimates = means.estimates(Contrasts(means.layout, request.scale), request.level)
    if not np.isfinite([*estimates.columns.values()]).all():
        raise _not_finite(models, estimand)
    return estimates


def point_estimates(
    models: Models, estimand: Estimand, quantities: list[Quantity] | None = None
) -> Array:
    request = models.request
    means = estimand.values(models, quantities)[0]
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
                f"but {request.design.label(estimand.estimator.name)} gives {means[bad][0]:.4g} "
                f"for {models.study.outcome.name!r} in arm {arm!r}. Use scale='difference'."
            )
    return means


def _method(models: Models, estimand: Estimand) -> str:
    """The analytic method whose influence values stand behind an estimand's variance."""
    variance = models.request.variance
    if models.request.learners or _is_efficient(models, estimand):
        return "influence"
    if not isinstance(variance, str) or (
        variance == "influence" and estimand.estimator.needs_model_terms
    ):
        return "sandwich"
    return variance


def _is_efficient(models: Models, estimand: Estimand) -> bool:
    variance = models.request.variance
    wanted = isinstance(variance, Wild) and variance.influence == "efficient"
    return wanted and estimand.estimator.doubly_robust


def row_values(
    models: Models, estimand: Estimand, quantities: list[Quantity] | None = None
) -> Array:
    """The influence values, (means, rows)."""
    if _is_efficient(models, estimand):
        # The efficient influence function is that of dr1 with the models held fixed.
        quantities = Estimand(ESTIMATORS["dr1"], estimand.shifts).quantities(models)
    quantities = quantities or estimand.quantities(models)
    study, method = models.study, _method(models, estimand)
    deletion = Deletion(study.sampling.units) if method == "small_sample" else None
    values = influence_values(quantities, study, method == "influence", deletion)
    return estimand.arranged(models, values)


def _not_finite(models: Models, estimand: Estimand) -> TransportError:
    return TransportError(
        f"{models.request.design.label(estimand.estimator.name)} has no finite estimate and "
        "interval: a model extrapolates without bound, or a mean is too near 0 for a ratio. Check "
        "the covariates for extreme values, use fewer terms, or use scale='difference'."
    )
