"""Whether another reasonable definition of the result would give another answer."""

from __future__ import annotations

from functools import partial

import numpy as np

from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.kind import Alternative
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import attempt
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_MATERIAL = 0.5  # standard errors: a bias of this size takes 95% coverage down to 92%


def check(models: Models, estimates: Estimates, notes: Notes) -> None:
    """Warn of each of the outcome's ``alternatives`` that disagrees with the reported estimates.

    An alternative that cannot be estimated is passed over, and the notes of its fits are dropped.
    """
    for alternative in kind_of(models).alternatives():
        quiet = models.for_request(models.request, models.study, Notes())
        attempt(partial(_compare, quiet, estimates, alternative, notes))


def _compare(models: Models, estimates: Estimates, alternative: Alternative, notes: Notes) -> None:
    """Warn with the row of the table that moves by the most standard errors; a contrast if any."""
    contrasts = estimates.contrasts
    estimand = Estimand(models.request.reported, kind=alternative.kind)
    values = contrasts.values(estimand.values(models)[0])
    sizes = np.abs(values - estimates.values) / estimates.std_errors
    differs = np.isfinite(sizes) & (sizes > _MATERIAL)
    if (differs & contrasts.is_contrast).any():
        differs &= contrasts.is_contrast
    if not differs.any():
        return
    row = int(np.where(differs, sizes, 0).argmax())
    kind, study = kind_of(models), models.study
    blocks_in_group = contrasts.layout.blocks // len(study.groups)
    group = study.groups[contrasts.rows.block[row] // blocks_in_group]
    notes.warn(
        "definition_matters",
        "With {option}={value!r}, the {what} for {about} would be {alternative:.3g} and not "
        "{reported:.3g}, a change of {size:.1f} standard errors. {reason}",
        study.about(int(contrasts.rows.arm[row]), group),
        option=alternative.option,
        value=alternative.value,
        what=kind.contrast(contrasts.scale) if contrasts.is_contrast[row] else kind.noun,
        alternative=float(contrasts.natural(values)[row]),
        reported=float(contrasts.natural(estimates.values)[row]),
        size=float(sizes[row]),
        reason=alternative.reason,
    )
