"""The sampling weights, and the population that they add up to."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.errors import Notes, TransportError
from pdtransport.request import Request
from pdtransport.study.record import Rows
from pdtransport.study.selection import Selection


def sampling_weights(
    request: Request, selection: Selection, positions: Array, rows: Rows, notes: Notes
) -> Array:
    v = np.ones(len(positions)) if selection.v is None else selection.v[positions]
    if request.population_size is None:
        if request.design.name == "all" and selection.v is not None:
            _check_scale(request, v, rows, notes)
        return v
    if request.design.name == "all" and selection.trial_dropped.any():
        _stand_in_for_dropped(selection, v[rows.trial], notes)
    trial = v[rows.trial].sum()
    if request.population_size < trial + size(rows.outside):
        raise TransportError(
            f"population_size={request.population_size:,} is below the sample: the trial "
            f"counts {trial:,.0f} and there are {size(rows.outside):,} non-participants. "
            "Give the size of the whole population, trial included."
        )
    v[rows.outside] *= (request.population_size - trial) / v[rows.outside].sum()
    if request.design.name == "nonparticipants":
        notes.add(
            "population_size is given, but the target is the non-participants only. For the "
            "whole population, pass target='all'."
        )
    return v


def _stand_in_for_dropped(selection: Selection, kept: Array, notes: Notes) -> None:
    """Participants who were dropped are still in the population, and still participants."""
    dropped = selection.trial_dropped
    weights = np.ones(dropped.sum()) if selection.v is None else selection.v[dropped]
    factor = 1 + np.where(np.isnan(weights), kept.mean(), weights).sum() / kept.sum()
    kept *= factor
    notes.change(
        f"The participants who remain were weighted by {factor:.3g}, to stand for those who were "
        "dropped and keep the trial's share of population_size."
    )


def _check_scale(request: Request, v: Array, rows: Rows, notes: Notes) -> None:
    """With target="all", the weights' total says what share of the population the trial is."""
    trial, outside = v[rows.trial], v[rows.outside]
    own_scale = request.two_frames or (np.ptp(trial) == 0 and np.ptp(outside) > 0)
    if own_scale and outside.mean() < 1.05 * min(1, trial.mean()):
        notes.warn(
            f"The non-participants' weights average {outside.mean():.2g}, so they seem to have "
            "been rescaled and no longer add up to a population. As they stand, the trial is "
            f"{trial.sum() / v.sum():.0%} of the target. Give population_size, or use "
            "target='nonparticipants' if those rows describe the target themselves."
        )
