"""Reading a survey's replicate weights, and checking them against what the call says of them."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.request.options import Survey
from pdtransport.study.reading.frames import Frames
from pdtransport.study.rows.masses import Masses
from pdtransport.study.sampling.replicates import ReplicateWeights, psus_of

# Replicate weights whose total is off by this factor are not weights, but factors or other units.
_TOTALS_DIFFER = 2
# Rows' mean replicates that lie this much nearer to 1 than to their weights, in squared distance,
# are factors.
_NEARER_TO_ONE = 2
# Taking one method for another changes a variance at least twofold. Adjusting the replicates for
# non-response or to known totals changes it by much less than this factor.
_SPREADS_DIFFER = 1.7


def read_replicates(
    survey: Survey, frames: Frames, masses: Masses, positions: Array
) -> ReplicateWeights:
    """The replicate weights of the rows at ``positions``, as changes from the full weights."""
    assert survey.replicates and masses.weights is not None
    full = masses.weights[positions]
    changes = np.empty((len(survey.replicates), len(positions)))
    for name, row in zip(survey.replicates, changes, strict=True):
        row[:] = frames.read(name, positions, "numbers")
        if not np.isfinite(row).all():
            raise TransportError(f"The replicate weights in {name!r} are infinite. Correct them.")
    _check_whole_weights(survey, changes.mean(axis=0), full, masses.people(positions))
    changes /= full
    changes -= 1
    design = ReplicateWeights(
        (slice(0, len(positions)),),
        str(survey.method),
        changes,
        np.array(survey.scales, dtype=float),
        psus_of(changes),
        copies=None if masses.counts is None else np.ones(len(positions)),
    )
    _check_method(survey, design.spread, frames.notes)
    return design


def _check_whole_weights(survey: Survey, means: Array, full: Array, people: Array) -> None:
    """Refuse replicates whose ``means``, row by row, are not about the ``full`` weights."""
    remedy = "If they are factors, multiply each by the weights first."
    ratio = (means @ people) / (full @ people)
    if not 1 / _TOTALS_DIFFER < ratio < _TOTALS_DIFFER:
        raise TransportError(
            f"The replicate weights add up to {ratio:.2g} times {survey.weights!r}, and should add "
            f"up to about the same. {remedy}"
        )
    from_one, from_full = np.square(means - 1) @ people, np.square(means - full) @ people
    if _NEARER_TO_ONE * from_one < from_full and not np.allclose(means, full, rtol=0.01):
        raise TransportError(
            "Each row's replicate weights average about 1, and should average about its "
            f"{survey.weights!r}. {remedy}"
        )


def _check_method(survey: Survey, spread: float, notes: Notes) -> None:
    """Warn if the replicates' ``spread`` is far from the 1 that their method would give."""
    if not 1 / _SPREADS_DIFFER < spread < _SPREADS_DIFFER:
        notes.warn(
            "replicates_contradict_method",
            "The replicate weights do not fit method={method!r}{options}: the survey's standard "
            "errors come out about {factor:.2g} times those of its PSUs. Check method, rho and "
            "scale against its documentation. If they hold a finite-population correction, that "
            "is right only for a target without outcomes.",
            method=survey.method,
            options="" if survey.scale is None else " with this scale",
            factor=float(np.sqrt(spread)),
        )
