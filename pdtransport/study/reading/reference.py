"""Which arm is the reference, when the call does not say."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from pdtransport.errors import TransportError, listing
from pdtransport.notes import About, Notes
from pdtransport.request.designs import Design
from pdtransport.study.reading import text
from pdtransport.study.reading.columns import Column

# A word that suggests a control, anywhere in a label.
_MENTIONS = re.compile(r"(?<![a-z])(controls?|placebo|no|untreated)(?![a-z])")
_FILLER = re.compile(r"\b(arm|group|grp|only|alone|the|matching|matched|condition|\d+|[a-d])\b")
# A whole label, less its filler, that names a control.
_CONTROL = re.compile(r"(controls?|placebo|untreated)( (controls?|placebo))?|no( [a-z]+){0,2}")
# A whole label that names a usual comparator, which speaks against another arm's being the control.
_COMPARATOR = re.compile(
    r"(usual|standard|routine|conventional|supportive|best supportive)( of)?"
    r"( care| treatment| therapy)?|treatment as usual|soc|tau|sham|none|vehicle|wait(ing)? ?list"
)
_ANY_TREATMENT = re.compile(r"treat|therap|drug|medic|interven|expos|contact|\b(rx|tx|trt|care)\b")


def _words(level: Any) -> str:
    """A label in small letters, without punctuation or words that say nothing, such as "arm"."""
    spaced = re.sub(r"[\s_.:=()\[\]-]+", " ", str(level).casefold())
    return " ".join(_FILLER.sub(" ", spaced).split())


def _is_control(level: Any, levels: Sequence[Any]) -> bool:
    """Whether a label as a whole names the control among the arms ``levels``."""
    # Unless all the labels are in capitals, NO is nitric oxide.
    if re.search(r"\bNO\b", str(level)) and not "".join(map(str, levels)).isupper():
        return False
    words = _words(level)
    if not _CONTROL.fullmatch(words) or re.match(r"(?i)no\W*\d", str(level)):
        return False
    if not words.startswith("no "):
        return True
    # "No aspirin" is the control beside "aspirin", but a "no-reflow device" is a treatment.
    withheld = words.removeprefix("no ")
    others = [_words(other) for other in levels if other != level]
    if _ANY_TREATMENT.search(withheld) or any(withheld in other for other in others):
        return True
    is_compound = re.match(r"(?i)no-\w+ \w", str(level))
    return not (is_compound or any(map(_COMPARATOR.fullmatch, others)))


def names_a_control(level: Any) -> bool:
    """Whether a label, such as 0, "no", "placebo" or "usual care", is that of a control arm."""
    words = _words(level)
    return text.flag(level) == 0 or bool(_CONTROL.fullmatch(words) or _COMPARATOR.fullmatch(words))


def default_reference(column: Column, levels: Sequence[Any], design: Design, notes: Notes) -> int:
    """The position in ``levels`` of the arm that is taken as the reference.

    No comes before yes, and 0 before other values. Otherwise it is a categorical's first category,
    an arm whose label names a control, or the first in sorted order. A guess is a warning; where it
    would decide who the target is, as in an ATT, it is refused.
    """
    flags = [text.flag(level) for level in levels]
    if flags in ([0, 1], [1, 0]):  # and not letters that name arms, such as T and Y
        return flags.index(0)
    if zero := [i for i, level in enumerate(levels) if level in (0, "0")]:
        return zero[0]
    controls = [i for i, level in enumerate(levels) if _is_control(level, levels)]
    mentioned = controls or [i for i, v in enumerate(levels) if _MENTIONS.search(str(v).casefold())]
    comparators = [i for i, level in enumerate(levels) if _COMPARATOR.fullmatch(_words(level))]
    first = 0 if column.categorical or not mentioned else mentioned[0]
    claimants = controls or comparators or mentioned  # the arms with the best claim by their label
    rivals = [i for i in claimants if i != first]
    is_text = isinstance(levels[0], str)
    focal = design.focal is not None

    # A safe choice returns. A guess goes on, with its reason and whether the labels leave it open.
    if column.categorical:
        if first in claimants:
            return first
        why, is_open = "the first category", bool(rivals)
        # astype("category") and read_spss sort the labels, so that order is nobody's choice.
        alphabetical = is_text and list(levels) == sorted(levels)
        if not rivals and (column.ordered or not (focal or alphabetical)):
            return first
    elif mentioned:
        why, is_open = "by a word in its label", bool(rivals)
        if controls == [first]:
            if not (comparators and _words(levels[first]).startswith(("no", "untreated"))):
                return first
            rivals = comparators
    elif comparators == [first]:
        return first
    elif is_text or focal:
        why, is_open = "the first in sorted order", is_text
    else:
        notes.add(
            "reference_lowest",
            "The reference arm is {about.arm!r}, the lowest value of {column!r}.",
            About(arm=levels[0]),
            column=column.name,
        )
        return first

    if focal and is_open:
        raise TransportError(
            f"{design.name} needs to know which arm of {column.name!r} is the control, and its "
            f"labels ({listing(levels)}) leave that open. Name it with reference=."
        )
    doubt = f", although {levels[rivals[0]]!r} looks like the control" if rivals else ""
    stake = f"who the {design.name.upper()} is about" if focal else "the direction of the effect"
    notes.warn(
        "reference_guessed",
        "The reference arm of {column!r} was taken to be {about.arm!r}, {why}. That decides "
        "{stake}; confirm or change it with reference=.",
        About(arm=levels[first]),
        column=column.name,
        why=why + doubt,
        stake=stake,
    )
    return first
