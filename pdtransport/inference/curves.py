"""Whole curves of a time to event, with pointwise intervals and simultaneous bands."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.events import Events
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import condensed, condenses, linearized, requested_contrasts
from pdtransport.inference.joint import Linearized
from pdtransport.inference.waiting import shown_progress
from pdtransport.models.working import Models
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.sampling.deviations import Deviations

_VALUES_AT_ONCE = 1 << 23  # influence values
_MEANS_AT_ONCE = 400  # since their covariance grows with the square
_BUCKETS = 2048  # of a sketch, whose correlations then err by about 0.022 at most
_DRAWS = 5000  # for a band, whose coverage of 95% then errs by about 0.3 points


class Piece(NamedTuple):
    """The curves at some of their times, with what a band needs to relate them to the others."""

    estimates: Estimates
    sketch: Array  # (estimates, buckets), whose lines correlate as the estimates do


def piece(models: Models, estimator: Estimator, request: Request) -> Piece:
    """Estimate the curves at the times of ``request``, in its measure and on its scale."""
    kind = Events(models.study, request)
    means = many_means(models, Estimand(estimator, kind=kind))
    contrasts = requested_contrasts(request, kind, means.layout)
    sketch = contrasts.gradient(means.values) @ _sketch(means.deviations)
    return Piece(means.estimates(contrasts, request.level), sketch.astype(np.float32))


def many_means(models: Models, estimand: Estimand) -> Linearized:
    """An estimand's means with their error, from influence values whatever the call's variance."""
    quantities = estimand.quantities(models)
    with_error = condensed if condenses(models) else linearized
    return with_error(models, estimand, estimand.values(models, quantities)[0], quantities)


def times_at_once(models: Models) -> int:
    """The number of times at which every subgroup's and arm's ``many_means`` fit in memory."""
    study = models.study
    rows = models.rows.trial.stop if condenses(models) else study.n
    means = min(_MEANS_AT_ONCE, _VALUES_AT_ONCE // rows)
    return max(1, means // (len(study.groups) * len(study.arms)))


def _sketch(deviations: Deviations) -> Array:
    """A short stand-in for the influence values, (means, buckets), with nearly their covariance.

    Unit i's values are multiplied by a random sign and added to bucket i modulo ``_BUCKETS``.
    Products of different units then have mean 0, so the buckets' sums of products are unbiased for
    the units'. The seed is fixed, so that every piece of a curve has the same signs. Few units are
    kept as they are, as are the terms of a published table.
    """
    units = deviations.units
    if units.shape[1] > _BUCKETS:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], units.shape[1])
        sums = np.zeros((len(units), _BUCKETS))
        for block in blocks(units.shape[1], _BUCKETS):
            sums[:, : size(block)] += units[:, block] * signs[block]
        units = sums
    return np.hstack([units, deviations.normal])


@dataclass(frozen=True)
class Curves:
    """The table of curves: what each row is, and its estimate, interval and band."""

    contrasts: Contrasts  # whose last axis is the time
    columns: dict[str, Array]


def curves(
    models: Models, request: Request, at: Callable[[Request], Piece], reliable: Array
) -> Curves:
    """The curves at all the times of ``request``, with a band for each mean and each contrast.

    ``at`` estimates one ``Piece``, of as many times as fit in memory. ``reliable``, (subgroups,
    times, arms), says where an arm has enough events and enough at risk for a band.
    """
    times = np.array(request.times)
    groups = len(reliable)
    step = times_at_once(models)
    with shown_progress():
        pieces = [at(replace(request, times=tuple(times[p]))) for p in blocks(len(times), step)]
    first = pieces[0].estimates.contrasts
    *other_axes, axis = first.layout.axes
    layout = replace(first.layout, axes=(*other_axes, replace(axis, levels=tuple(times.tolist()))))
    contrasts = replace(first, layout=layout)
    width = len(contrasts.is_contrast) // layout.blocks  # the means and contrasts of one block

    def joined(parts: list[Array]) -> Array:
        """The pieces' arrays end to end in time: (subgroups, times, means and contrasts, ...)."""
        return np.concatenate([p.reshape(groups, -1, width, *p.shape[1:]) for p in parts], axis=1)

    _, arm, reference = (rows[:width] for rows in contrasts.rows)
    banded = reliable[:, :, arm] & reliable[:, :, np.where(reference < 0, arm, reference)]
    sketch = joined([p.sketch for p in pieces])
    banded &= np.isfinite(sketch).all(axis=-1) & sketch.any(axis=-1)
    levels = np.empty((groups, 1, width))
    for group, row in np.ndindex(groups, width):
        in_band = sketch[group, banded[group, :, row], row]
        levels[group, 0, row] = _pointwise_level(in_band, request.level)
    bands = [_band(p.estimates, levels) for p in pieces]
    columns = {
        name: joined([p.estimates.columns[name] for p in pieces]).ravel()
        for name in pieces[0].estimates.columns
    }
    for end, name in enumerate(("band_low", "band_high")):
        columns[name] = np.where(banded, joined([band[end] for band in bands]), np.nan).ravel()
    # A ratio has no value while either arm has had no event.
    undefined = ~np.isfinite(joined([p.estimates.values for p in pieces])).ravel()
    return Curves(contrasts, {k: np.where(undefined, np.nan, v) for k, v in columns.items()})


def _band(estimates: Estimates, levels: Array) -> Array:
    """The band's two ends: intervals at ``levels``, (subgroups, 1, means and contrasts)."""
    times = estimates.contrasts.layout.shape[-1]
    wide = replace(estimates, level=levels.repeat(times, axis=1).ravel())
    return estimates.contrasts.natural(wide.interval)


def _pointwise_level(sketch: Array, level: float) -> float:
    """The level at which intervals at these times hold all together with the chance ``level``.

    It is 2 Phi(q) - 1, where q is the ``level`` quantile of max |Z| in seeded draws, and Z is
    standard normal with the correlations of the lines of ``sketch``, (times, buckets).
    """
    from scipy.special import ndtr

    if len(sketch) < 2:
        return level
    unit = sketch.astype(float)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    eigenvalues, vectors = np.linalg.eigh(unit @ unit.T)
    noise = np.random.default_rng(0).standard_normal((len(unit), _DRAWS), dtype=np.float32)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).astype(np.float32)
    critical = float(np.quantile(np.abs(root @ noise).max(axis=0), level))
    return max(level, float(2 * ndtr(critical) - 1))
