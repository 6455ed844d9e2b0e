"""What must be known of every non-participant, when only a sub-sample has all the covariates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import covariate_needs
from pdtransport.study.rows.rules import verdicts


def check_known_for_everyone(
    request: Request, roles: Roles, frames: Frames, trial: Array, sampled: Array, unsampled: Array
) -> None:
    """Refuse a rule, or a model of the sub-sample, that rests on what only the sub-sample has.

    The others would be left out, or kept, for not having been measured. The sub-sample would then
    be weighted to the wrong people, or not at all. The last three arguments are masks of rows.
    """

    def only_in_subsample(name: str) -> bool:
        missing = frames.column(name).missing()
        return bool(unsampled.any() and missing[unsampled].all() and not missing[sampled].all())

    for name, block in covariate_needs(request, roles):
        if block == "outside" and only_in_subsample(name):
            raise TransportError(
                f"Subsample's formulas use {name!r}, which is missing in every row outside the "
                "sub-sample. Their terms must be known for all non-participants; remove it there."
            )
    if roles.rule is None or not (names := list(filter(only_in_subsample, roles.rule.columns))):
        return
    rows = trial | sampled
    unmeasured = {name: _blanked(frames.column(name), sampled) for name in names}
    as_measured, as_unmeasured = (
        np.array(verdicts(roles.rule, frames.variant(Notes(), columns), rows))[:, sampled]
        for columns in ({}, unmeasured)
    )
    if (as_measured != as_unmeasured).any():
        raise TransportError(
            f"eligible uses {listing(names)}, which is missing in every row outside the "
            "sub-sample, so nothing says which of those people are eligible. Use columns that are "
            "known for everyone; or keep only the sub-sample's rows, with the inverse of their "
            "chance of being in it as weights=."
        )


def _blanked(column: Column, rows: Array) -> Column:
    """The column with a mask of rows made missing."""
    blank = np.nan if column.levels is None else -1
    return replace(column, values=np.where(rows, blank, column.values))
