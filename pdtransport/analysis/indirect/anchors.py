"""The arm that two trials share."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pdtransport.errors import TransportError, listing
from pdtransport.study.reading import text
from pdtransport.study.reading.arms import SINGLE_ARM
from pdtransport.study.reading.reference import names_a_control

_ALIKE = 0.8  # difflib's likeness, above which two labels may be one arm spelt in two ways


def find_anchor(ours: Sequence[Any], theirs: Sequence[Any], anchor: Any) -> tuple[int, int] | None:
    """The common comparator's place among our arms and among theirs; None if there is none.

    ``anchor`` is the caller's: None to look for it, False for none, its label, or a mapping from
    our label for it to theirs.
    """
    if anchor is False:
        return None
    shared = [arm for arm in ours if arm in theirs and tuple(ours) != (SINGLE_ARM,)]
    arms = f"our arms are {listing(ours)}, and theirs {listing(theirs)}"
    if anchor is True and not any(arm is True for arm in ours):  # it would pass for the arm 1
        raise TransportError(f"anchor=True names no arm: {arms}. Name one, or leave anchor out.")
    if isinstance(anchor, Mapping) and len(anchor) == 1:
        our_arm, their_arm = map(text.tidy, next(iter(anchor.items())))
        if our_arm in ours and their_arm in theirs and min(len(ours), len(theirs)) > 1:
            return list(ours).index(our_arm), list(theirs).index(their_arm)
    if anchor is not None:
        if text.tidy(anchor) not in shared:
            raise TransportError(f"anchor={anchor!r} is not an arm of both trials: {arms}.")
        shared = [text.tidy(anchor)]
    if len(shared) > 1:
        raise TransportError(
            f"The trials share more than one arm: {arms}. Name the common comparator with anchor=. "
            "To pool trials of the same arms, use trials=."
        )
    if not shared:
        _refuse_near_matches(ours, theirs)
        return None
    if len(theirs) == 1:
        raise TransportError(
            f"The other trial has only the shared arm {shared[0]!r}, so nothing is left to compare "
            "through it. Add its other arm, or pass anchor=False to compare the arms directly."
        )
    return list(ours).index(shared[0]), list(theirs).index(shared[0])


def _refuse_near_matches(ours: Sequence[Any], theirs: Sequence[Any]) -> None:
    """Refuse to go unanchored when two labels may be the same arm."""
    for our_arm, their_arm in itertools.product(ours, theirs) if len(ours) > 1 else ():
        if _alike(our_arm, their_arm):
            raise TransportError(
                f"The other trial's arm {their_arm!r} is not exactly our {our_arm!r}. If they are "
                f"the same treatment, spell both alike or pass anchor={ {our_arm: their_arm}!r}. "
                "If they are not, pass anchor=False, for an unanchored comparison."
            )


def _alike(first: Any, second: Any) -> bool:
    """Whether two labels may mean one treatment: by spelling, by abbreviation, or as controls."""
    split = (re.findall(r"[^\W_]+", str(label).casefold()) for label in (first, second))
    words = sorted(split, key=lambda label_words: len("".join(label_words)))
    short, long = ("".join(label_words) for label_words in words)
    letters = iter(long)  # PBO is placebo
    abbreviates = len(short) > 1 and short[0] == long[0] and all(c in letters for c in short)
    return (
        abbreviates
        or short in words[1]
        or difflib.SequenceMatcher(None, short, long).ratio() > _ALIKE
        or (text.flag(first) is not None and text.flag(first) == text.flag(second))
        or (names_a_control(first) and names_a_control(second))
    )
