"""The treatment: its arms, and which of them is the reference or the target."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.request.request import Request
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading import text
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.reference import default_reference
from pdtransport.study.roles.assignment import Roles

MAX_GROUPS = 50  # of arms, subgroups or trials; more suggest an identifier or an amount
SINGLE_ARM = "trial"  # the label of the only arm in a call without a treatment


def read_arms(request: Request, roles: Roles, frames: Frames, rows: Array) -> Categories:
    """The arms of the trial's rows, with the reference first."""
    if "treatment" not in roles.left:
        return Categories("treatment", np.zeros(len(rows), dtype=np.int8), (SINGLE_ARM,))
    notes = frames.notes
    column = frames.response(roles.left["treatment"], rows)
    codes, levels = column.labels()
    flags = [text.flag(level) for level in levels]
    # Arms named by letters, such as F, N and T, are not spellings of yes and no.
    letters = {str(level).casefold() for level in levels}
    lettered = letters & {"t", "f"} and letters & {"y", "n"}
    if None not in flags and len(levels) > len(set(flags)) and not lettered:
        spellings = [levels[flags.index(flag)] for flag in sorted(set(flags))]  # type: ignore[type-var]
        notes.change(
            "arm_spellings_merged",
            "In {column!r}, {levels:list} were read as {arms:list}.",
            column=column.name,
            levels=tuple(levels),
            arms=tuple(spellings),
        )
        codes, levels = np.array(flags, dtype=int)[codes], spellings
    elif not column.categorical:
        text.check_labels(column.name, levels, notes)
    if len(levels) < 2:
        raise TransportError(
            f"The treatment {column.name!r} has only one arm ({listing(levels)}). An effect needs "
            "at least two; check the column and any filter." + request.design.setting.one_arm_remedy
        )
    if len(levels) > MAX_GROUPS:
        raise TransportError(
            f"The treatment {column.name!r} has {len(levels):,} arms, more than {MAX_GROUPS}. Is "
            "it an identifier or a dose? Name the column of arms, or group its values."
        )
    if request.reference is not None:
        first = find_arm("reference", request.reference, levels)
    elif request.focal is not None and len(levels) == 2:
        first = 1 - find_arm("focal", request.focal, levels)
    else:
        first = default_reference(column, levels, request.design, notes)
    order = [first, *(i for i in range(len(levels)) if i != first)]
    recode = np.argsort(order).astype(np.int8)
    return Categories(column.name, recode[codes], tuple(levels[i] for i in order))


def find_arm(option: str, wanted: Any, arms: Sequence[Hashable]) -> int:
    """The position in ``arms`` of the one that an option names. True finds "yes", and so on."""
    if isinstance(wanted, Hashable) and text.tidy(wanted) in arms:
        return list(arms).index(text.tidy(wanted))
    flags = [text.flag(arm) for arm in arms]
    if None not in flags and text.flag(wanted) in flags:
        return flags.index(text.flag(wanted))
    raise TransportError(f"{option} names {wanted!r}, but the arms are {listing(arms, 12)}.")


def focal_arm(request: Request, arms: Sequence[Hashable]) -> int | None:
    """The position of the arm that is the target of an ATT or ATC; None in any other design."""
    if request.design.focal is None:
        return None
    if request.design.focal == "reference":
        return 0
    if request.focal is None and len(arms) > 2:
        raise TransportError(
            f"att needs to know which of {listing(arms[1:])} are the treated whose effect you "
            "want. Name that arm with focal=."
        )
    focal = 1 if request.focal is None else find_arm("focal", request.focal, arms)
    if focal == 0:
        raise TransportError(f"focal={request.focal!r} is the reference arm. Use atc for it.")
    return focal
