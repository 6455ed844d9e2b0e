"""Telling several trials apart."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.request.request import Request
from pdtransport.study.reading.arms import MAX_GROUPS, read_arms
from pdtransport.study.reading.frames import Frames
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.selection import Selection


def read_trials(
    request: Request, roles: Roles, frames: Frames, selection: Selection
) -> tuple[dict[Any, Array], Hashable]:
    """Each trial's rows among the caller's, and the reference arm that they all have."""
    name = str(request.trials)
    participants = np.flatnonzero(selection.sources["trial"])
    trials = frames.labels(name, participants)
    labels = trials.levels
    codes = np.full(frames.length, -1)
    codes[participants] = trials.codes
    if not 2 <= len(labels) <= MAX_GROUPS:
        raise TransportError(
            f"trials={name!r} gives {counted(len(labels), 'trial')} ({listing(labels)}); it needs "
            f"from 2 to {MAX_GROUPS}. Check the column, or remove trials."
        )
    if "pooled" in labels:
        raise TransportError(f"'pooled' names the block of all trials. Rename it in {name!r}.")
    analysed = np.flatnonzero(selection.trial)
    arms = read_arms(request, roles, frames, analysed)
    for i, label in enumerate(labels):
        its_arms = [arms.levels[a] for a in np.unique(arms.codes[codes[analysed] == i])]
        if not its_arms:
            raise TransportError(f"Nobody in trial {label!r} is left to analyse. Remove its rows.")
        if len(its_arms) < len(arms.levels):
            raise TransportError(
                f"trials needs the same arms in every trial, but trial {label!r} has "
                f"{listing(its_arms)} of {listing(arms.levels)}. Match the labels; or, for "
                "different arms, transport each trial by itself and compare them with "
                "first.indirect(second)."
            )
    return {label: codes == i for i, label in enumerate(labels)}, arms.levels[0]
