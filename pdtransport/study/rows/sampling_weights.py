"""The sampling weights, and the population that they add up to."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.record import Rows
from pdtransport.study.rows.selection import INCOMPLETE, INELIGIBLE, TRIMMED, WEIGHTLESS, Selection

# Weights that were scaled to a mean of 1 may average a little more once some rows are left out.
_RESCALED_BELOW = 1.05


def sampling_weights(
    request: Request, selection: Selection, positions: Array, rows: Rows, notes: Notes
) -> Array:
    """v, each study row's sampling weight times its count of people.

    With a ``population_size`` N, the non-participants' v are scaled to add up to::

        (N - T) (1 - e) (1 - t)

    T is the trial's total weight, with those whom a rule or trimming left out. Of the
    non-participants' weight, e is the share that is not eligible, and t is the share that was
    trimmed among the eligible and complete rows, since only those have a score.
    """
    v = selection.masses.v(positions)
    if request.population_size is None:
        if (
            request.design.block == "everyone"
            and selection.masses.weights is not None
            and "participation" not in request.known
        ):
            people = selection.masses.people(positions)
            _check_scale(request, selection.masses.weights[positions], people, rows, notes)
        return v
    participants, outside = selection.sources.values()
    ineligible, trimmed = selection.because(INELIGIBLE), selection.because(TRIMMED)

    def total(mask: Array) -> float:
        return float(np.nansum(selection.masses.v(mask)))

    complete = v[rows.trial].sum() + total(participants & trimmed)
    if (
        request.design.block == "everyone"
        and (dropped := participants & selection.because(INCOMPLETE)).any()
    ):
        complete *= _stand_in_for_dropped(
            selection.masses.v(dropped), v[rows.trial], complete, notes
        )
    # The population includes those whom a rule or trimming then left out.
    trial = complete + total(participants & ineligible)
    usable = outside & ~selection.because(INCOMPLETE, WEIGHTLESS)
    sample = np.nansum(selection.masses.people(usable))
    if request.population_size < trial + sample:
        raise TransportError(
            f"population_size={request.population_size:,} is below the sample: the trial "
            f"counts {trial:,.0f} and there are {sample:,.0f} non-participants. "
            "Give the size of the whole population, trial included."
        )
    eligible = (request.population_size - trial) * (
        1 - total(outside & ineligible) / total(outside)
    )
    v[rows.outside] *= eligible / (v[rows.outside].sum() + total(outside & trimmed))
    if (ineligible | trimmed).any():
        notes.change(
            "population_reduced",
            "population_size counts everyone, before anyone was left out; {n:,.0f} remain.",
            n=float(v.sum()),
        )
    if request.design.block == "outside":
        notes.add(
            "population_size_unused",
            "population_size is given, but the target is the non-participants only. For the "
            "whole population, pass target='all'.",
        )
    return v


def _stand_in_for_dropped(weights: Array, kept: Array, complete: float, notes: Notes) -> float:
    """Scale the ``kept`` participants' weights, in place, to make up for the dropped ``weights``.

    Participants who were dropped are still in the population, and still participants. All the
    complete rows stand for them, trimmed or not, and ``complete`` is their total weight. Returns
    the factor.
    """
    factor = float(1 + np.where(np.isnan(weights), kept.mean(), weights).sum() / complete)
    kept *= factor
    notes.change(
        "dropped_stood_in_for",
        "The participants who remain were weighted by {factor:.3g}, to stand for those who were "
        "dropped and keep the trial's share of population_size.",
        factor=factor,
    )
    return factor


def _check_scale(request: Request, weights: Array, people: Array, rows: Rows, notes: Notes) -> None:
    """Warn if the non-participants' weights seem to have been rescaled to average 1, or less.

    With target="all", their total says what share of the population the trial is. ``weights`` are
    those of one person in each study row. In one frame, they are on a scale of their own only if
    they vary and the trial's do not.
    """
    trial_mean, outside_mean = (
        np.average(weights[block], weights=people[block]) for block in (rows.trial, rows.outside)
    )
    only_outside_vary = np.ptp(weights[rows.trial]) == 0 and np.ptp(weights[rows.outside]) > 0
    scaled_apart = request.two_frames or only_outside_vary
    if scaled_apart and outside_mean < _RESCALED_BELOW * min(1, trial_mean):
        notes.warn(
            "weights_rescaled",
            "The non-participants' weights average {mean:.2g}, so they seem to have "
            "been rescaled and no longer add up to a population. That overstates the trial's "
            "share of the target. Give population_size, or use "
            "target='nonparticipants' if those rows describe the target themselves.",
            mean=float(outside_mean),
        )
