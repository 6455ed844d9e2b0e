"""From an estimand to its estimates, by the variance method that was asked for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.quantity import Deletion, Quantity
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.kind import Kind
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference import bootstrap, not_estimable
from pdtransport.inference.contrasts import Contrasts, contrasts_of
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.influence import condensed_deviations, influence_values
from pdtransport.inference.joint import Linearized, Means, Perturbed, Resampled
from pdtransport.inference.waiting import shown_progress
from pdtransport.inference.wild import perturbations
from pdtransport.models.working import Models
from pdtransport.request.options import Bootstrap, Wild
from pdtransport.request.request import Request
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout
from pdtransport.study.sampling.independent import Sampling

T = TypeVar("T")
AnalyticMethod: TypeAlias = Literal["influence", "sandwich", "small_sample"]
# What each method takes as fixed. The shares are those of the strata of ``stratified``.
_HELD = {"influence": ("models", "shares"), "sandwich": ("shares",), "small_sample": ()}
_LARGE_TARGET = 20_000  # rows, above which condensing the target saves time


def attempt(work: Callable[[], T]) -> T | TransportError:
    """The result of some work, or the ``TransportError`` that it raised."""
    try:
        with np.errstate(all="ignore"):  # a number that is not finite is an error further on
            return work()
    except TransportError as error:
        return error


def required(result: T | TransportError) -> T:
    """The result of an ``attempt``; its error is raised if it failed."""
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
    """Each estimand's means with their joint error, or why it has none.

    A bootstrap's resamples serve all the estimands.
    """
    variance = models.request.variance
    if not isinstance(variance, Bootstrap):
        return [attempt(partial(_from_influence, models, estimand)) for estimand in estimands]
    points = {e: attempt(partial(point_estimates, models, e)) for e in estimands}
    sound = [e for e, point in points.items() if not isinstance(point, TransportError)]
    draws = bootstrap.replicate_means(models, sound, variance)
    return [
        point
        if isinstance(point := points[e], TransportError)
        else Resampled(e.layout(models), point, draws[e], variance.interval)
        for e in estimands
    ]


def _from_influence(models: Models, estimand: Estimand) -> Means:
    """The means with an error from influence values: analytic, or by the wild bootstrap."""
    variance = models.request.variance
    with shown_progress():
        quantities = estimand.quantities(models)
        points = point_estimates(models, estimand, quantities)
        means = linearized(models, estimand, points, quantities)
    if not isinstance(variance, Wild):
        return means
    shifts = perturbations(means.deviations, variance, models.request.former_methods)
    values = means.values - shifts.mean(axis=0) if variance.bias_correction else means.values
    return Perturbed(means.layout, values, shifts, variance.scale)


def linearized(
    models: Models, estimand: Estimand, means: Array, quantities: list[Quantity] | None = None
) -> Linearized:
    """The means, (means,), with their influence values gathered by the sampling design.

    ``quantities`` are the estimand's, if they are already at hand.
    """
    corrected = _method(models, estimand) == "small_sample"
    values = row_values(models, estimand, quantities)
    deviations = models.study.sampling.deviations(values, corrected)
    return Linearized(estimand.layout(models), means, deviations, corrected)


def condenses(models: Models) -> bool:
    """Whether ``condensed`` applies, and saves time."""
    study, request = models.study, models.request
    independent = type(study.sampling) is Sampling and request.variance != "small_sample"
    return independent and not request.subsample and size(study.rows.outside) > _LARGE_TARGET


def condensed(
    models: Models, estimand: Estimand, means: Array, quantities: list[Quantity]
) -> Linearized:
    """The means with the covariance that ``linearized`` gives, in less memory and time.

    It never forms an influence value for each mean and each row of the target.
    """
    held = _HELD[_method(models, estimand)]
    quantities = _variance_quantities(models, estimand, quantities)
    deviations = condensed_deviations(quantities, models.study, held)
    units, normal = (
        estimand.arranged(models, pieces) for pieces in (deviations.units, deviations.normal)
    )
    return Linearized(
        estimand.layout(models), means, replace(deviations, units=units, normal=normal), False
    )


def omitted_error(models: Models, estimates: Estimates) -> float:
    """The largest factor by which a standard error grows when nothing is held fixed.

    It is 1 unless the variance method leaves out the sampling error of the target.
    """
    estimand = Estimand(models.request.reported)
    method = _method(models, estimand)
    estimator = estimand.estimator
    # The target's error is in the strata's shares, or for weighting alone in the weights' model.
    holds = estimator.score or (method == "influence" and not estimator.outcome_model)
    if method == "small_sample" or isinstance(models.request.variance, Bootstrap) or not holds:
        return 1.0
    study = models.study
    quantities = estimand.quantities(models)
    gradient = estimates.contrasts.gradient(estimand.values(models, quantities)[0])
    reported, full = (
        study.sampling.deviations(estimand.arranged(models, values)).covariance
        for values in (influence_values(quantities, study, held) for held in (_HELD[method], ()))
    )
    ratios = np.diag(gradient @ full @ gradient.T) / np.diag(gradient @ reported @ gradient.T)
    return float(np.sqrt(np.nanmax(ratios, initial=1.0)))


def _estimates(models: Models, estimand: Estimand, attempted: Means | TransportError) -> Estimates:
    """The table that the request asks for, from the means; NaN in a contrast without a value.

    With clusters or a survey, a bootstrap borrows the linearization's degrees of freedom for its
    warnings and tests.
    """
    means = required(attempted)
    request = models.request
    contrasts = requested_contrasts(request, kind_of(models), means.layout)
    estimates = means.estimates(contrasts, request.level)
    if contrasts.is_contrast.all():
        of_means = means.estimates(contrasts_of(means.layout, "difference"), request.level)
        estimates = replace(estimates, of_means=of_means)
    if estimates.effective_df is None and models.study.sampling.units is not None:
        judged = linearized(models, estimand, means.values).estimates(contrasts, request.level)
        estimates = replace(estimates, effective_df=judged.effective_df, unit_df=judged.unit_df)
    undefined = np.isnan(estimates.values)
    if not np.isfinite([column[~undefined] for column in estimates.columns.values()]).all():
        raise not_estimable.not_finite(models, estimand)
    if estimand == Estimand(request.reported):
        not_estimable.report_blocks(models, estimates)
    return estimates


def requested_contrasts(request: Request, kind: Kind, layout: Layout) -> Contrasts:
    """The table of a kind's means on the request's scale, with the range that its values have."""
    if request.former_methods:  # which kept only a risk's or a rate's own interval in range
        bounds = None if kind.extent == "horizon" else kind.bounds
        return contrasts_of(layout, request.scale, bounds, request.pairs)
    return contrasts_of(layout, request.scale, kind.bounds, request.pairs, kind.extent)


def point_estimates(
    models: Models, estimand: Estimand, quantities: list[Quantity] | None = None
) -> Array:
    """The estimand's means, (means,); an error if they give no contrast on the request's scale.

    Some contrasts may have no value, as long as others of the result have.
    """
    request = models.request
    means = estimand.values(models, quantities)[0]
    # A kind without means of its own marks a block that has no contrast by NaN.
    if np.isinf(means).any() or (np.isnan(means).any() and SCALES[request.scale].shows_means):
        raise not_estimable.not_finite(models, estimand)
    contrasts = contrasts_of(estimand.layout(models), request.scale, None, request.pairs)
    undefined = np.isnan(contrasts.values(means))[contrasts.is_contrast]
    if undefined.size and undefined.all() and not request.one_of_trials:
        raise not_estimable.no_contrast(models, estimand, means)
    return means


def _method(models: Models, estimand: Estimand) -> AnalyticMethod:
    """The analytic method whose influence values stand behind an estimand's variance."""
    variance = models.request.variance
    if models.request.learners or _is_efficient(models, estimand):
        return "influence"
    if variance == "small_sample":
        return "small_sample"
    if variance == "influence" and not estimand.estimator.needs_model_terms:
        return "influence"
    return "sandwich"


def _is_efficient(models: Models, estimand: Estimand) -> bool:
    """Whether the wild bootstrap is to perturb the efficient influence function."""
    variance = models.request.variance
    wanted = isinstance(variance, Wild) and variance.influence == "efficient"
    return wanted and estimand.estimator.doubly_robust


def _variance_quantities(
    models: Models, estimand: Estimand, quantities: list[Quantity] | None
) -> list[Quantity]:
    """The quantities whose influence values give the estimand's variance.

    They are its own, except for the efficient influence function, which is that of dr1 with the
    models held fixed.
    """
    if _is_efficient(models, estimand):
        return replace(estimand, estimator=ESTIMATORS["dr1"]).quantities(models)
    return quantities or estimand.quantities(models)


def row_values(
    models: Models, estimand: Estimand, quantities: list[Quantity] | None = None
) -> Array:
    """Influence values by the request's method: (means, the study's rows and then a table's)."""
    quantities = _variance_quantities(models, estimand, quantities)
    study = models.study
    method = _method(models, estimand)
    deletion = (
        Deletion(study.sampling.units, study.sampling.copies) if method == "small_sample" else None
    )
    values = influence_values(quantities, study, _HELD[method], deletion)
    return estimand.arranged(models, values)
