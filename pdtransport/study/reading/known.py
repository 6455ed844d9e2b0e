"""Probabilities that the caller knows, in place of a working model's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.notes import About, Notes
from pdtransport.request.checks import check_fraction
from pdtransport.request.request import Request
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading.arms import find_arm
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Rows, Study
from pdtransport.study.sampling.independent import totals

# By the model that they replace, the block of rows on which they must have values.
KNOWN_ROWS = {"participation": "measured", "subsample": "sampled", "treatment": "trial"}
_ROUNDING = 0.002  # by which the arms' probabilities may miss 1, as three of 0.333 do
_IMPLAUSIBLE_Z = 4  # chance puts an arm's size this far off in fewer than 1 trial in 10,000
_OPTION_NAMES = {"participation": "participation_prob", "subsample": "Subsample's prob"}


def read_known(
    request: Request, treatment: Categories, frames: Frames, positions: Array, rows: Rows
) -> dict[str, Array]:
    """The caller's probabilities, by the model that each replaces, as in ``Study.known``."""
    known = {}
    for role, stated in request.known.items():
        places = positions[getattr(rows, KNOWN_ROWS[role])]
        if role == "treatment":
            known[role] = _of_arms(stated, treatment, frames, places)
        else:
            known[role] = _probabilities(
                _OPTION_NAMES[role], stated, frames, places, allow_one=True
            )
    return known


def _probabilities(
    option: str, stated: Any, frames: Frames, positions: Array, allow_one: bool = False
) -> Array:
    """A known probability for each row, from a number or a column."""
    if not isinstance(stated, str):
        check_fraction(option, stated, allow_one)
        return np.full(len(positions), float(stated))
    values = frames.read(stated, positions, "numbers")
    if not ((values > 0) & ((values <= 1) if allow_one else (values < 1))).all():
        raise TransportError(
            f"Column {stated!r} gives {option}, so it must lie between 0 and 1, but it runs from "
            f"{values.min():g} to {values.max():g}. Correct it; divide percentages by 100."
        )
    return values


def _of_arms(stated: Any, treatment: Categories, frames: Frames, positions: Array) -> Array:
    """``treatment_prob`` as (arms, rows). A single probability is the non-reference arm's."""
    arms = treatment.levels
    if not isinstance(stated, Mapping):
        if len(arms) > 2:
            raise TransportError(
                f"With {len(arms)} arms, treatment_prob must be a mapping with a probability for "
                f"each of {listing(arms)}."
            )
        p = _probabilities("treatment_prob", stated, frames, positions)
        known = np.stack([1 - p, p])
    else:
        by_arm = {find_arm("treatment_prob", arm, arms): p for arm, p in stated.items()}
        if absent := [arm for i, arm in enumerate(arms) if i not in by_arm]:
            raise TransportError(f"treatment_prob has no probability for {listing(absent)}.")
        known = np.stack(
            [
                _probabilities("treatment_prob", by_arm[i], frames, positions)
                for i in range(len(arms))
            ]
        )
        if np.abs(known.sum(axis=0) - 1).max() > _ROUNDING:
            raise TransportError("treatment_prob must add up to 1 over the arms. Correct it.")
    return known


def check_arm_sizes(study: Study, notes: Notes) -> None:
    """Warn if an arm's size is implausible under ``treatment_prob``.

    With p an arm's probability, z = |size - sum(p)| / sqrt(sum(p (1 - p))), summed over people.
    If whole clusters were assigned, sqrt(p (1 - p)) is summed within each before it is squared.
    """
    if (known := study.known.get("treatment")) is None:
        return
    treatment = study.treatment
    trial = study.rows.trial
    people = study.people_per_row(trial)
    counts = np.bincount(treatment.codes, people)
    expected = known @ people
    variance = (known * (1 - known)) @ people
    if (units := study.sampling.units) is not None:
        in_arm = np.equal.outer(np.arange(len(known)), treatment.codes)
        arms_in_unit = np.count_nonzero(totals(units[trial], in_arm), axis=0)
        if arms_in_unit.max() == 1:
            copies = 1 if study.sampling.copies is None else study.sampling.copies[trial]
            deviations = np.sqrt(known * (1 - known) / copies) * people
            variance = np.square(totals(units[trial], deviations)).sum(axis=1)
    z = np.abs(counts - expected) / np.sqrt(variance)
    if z.max() > _IMPLAUSIBLE_Z:
        # The last of the worst, so that of two arms it is the one whose probability was given.
        arm = len(z) - 1 - int(z[::-1].round(6).argmax())
        notes.warn(
            "treatment_prob_mismatch",
            "treatment_prob expects {expected:,.0f} rows in {about}, but there are {n:,.0f}. "
            "A single probability is that of the non-reference arm.",
            About(arm=treatment.levels[arm]),
            expected=float(expected[arm]),
            n=float(counts[arm]),
        )
