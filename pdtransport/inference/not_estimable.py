"""What is said of contrasts that have no value, such as a ratio where an arm has no events."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_WHY = "an arm has no events there, or an estimate is at or beyond the end of its range."
_PLACES_NAMED = 4  # in a warning


def report_blocks(models: Models, estimates: Estimates) -> None:
    """Warn of the reported estimator's contrasts that have no value, naming their blocks."""
    contrasts = estimates.contrasts
    layout = contrasts.layout
    places: dict[str, None] = {}
    for row in np.flatnonzero(np.isnan(estimates.values)):
        label = layout.labels[contrasts.rows.block[row]]
        words = [
            f"{axis.name} is {level!r}" for axis, level in zip(layout.axes, label, strict=True)
        ]
        places[" and ".join(words) or f"the arm is {layout.arms[contrasts.rows.arm[row]]!r}"] = None
    if places:
        elsewhere = "; and elsewhere" if len(places) > _PLACES_NAMED else ""
        models.run.notes.warn(
            "not_estimable",
            "The {contrast} is not estimable where {places}: " + _WHY + " The other results stand.",
            contrast=kind_of(models).contrast(contrasts.scale),
            places="; or ".join(list(places)[:_PLACES_NAMED]) + elsewhere,
        )


def report_estimators(notes: Notes, reported: Estimates, by_label: Mapping[str, Estimates]) -> None:
    """Note the estimators of a comparison that lack a value where the reported one has it."""
    answered = ~np.isnan(reported.values)
    lacking = [label for label, table in by_label.items() if np.isnan(table.values[answered]).any()]
    if lacking:
        notes.add(
            "not_estimable",
            "In the comparison, some contrasts of {estimators:list} are not estimable: " + _WHY,
            estimators=tuple(lacking),
        )


def no_contrast(models: Models, estimand: Estimand, means: Array) -> TransportError:
    """The error for means that give no contrast at all. For a ratio, it names the worst of them."""
    request = models.request
    estimator = request.design.label(estimand.estimator.name)
    outcome = kind_of(models).outcome.name
    if request.scale == "superiority":
        return TransportError(
            f"scale='superiority' needs a probability between 0 and 1, but by {estimator} one "
            f"arm's {outcome!r} is always above the other's. Use scale='difference'."
        )
    if request.scale not in ("ratio", "odds_ratio"):
        return not_finite(models, estimand)
    odds = request.scale == "odds_ratio"
    worst = int((np.minimum(means, 1 - means) if odds else means).argmin())
    arm = models.study.arms[worst % len(models.study.arms)]
    limit = " and below 1" if odds else ""
    return TransportError(
        f"scale={request.scale!r} needs means that are positive{limit}, but {estimator} gives "
        f"{means[worst]:.4g} for {outcome!r} in arm {arm!r}. Use scale='difference'."
    )


def not_finite(models: Models, estimand: Estimand) -> TransportError:
    """The error for an estimate or an interval that is infinite or NaN."""
    return TransportError(
        f"{models.request.design.label(estimand.estimator.name)} has no finite estimate and "
        "interval: a model extrapolates without bound, or a mean is too near 0 for a ratio. Check "
        "the covariates for extreme values, use fewer terms, or use scale='difference'."
    )
