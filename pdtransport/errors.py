"""What the package tells its caller: errors, warnings and notes."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from types import FrameType


class TransportError(ValueError):
    """The data or the request cannot give a trustworthy number."""


class OptionError(TransportError, TypeError):
    """An argument is unknown, required, or does not apply to this call."""


class TransportWarning(UserWarning):
    """A number was computed, but there is a reason to doubt it."""


@dataclass(frozen=True)
class Unavailable:
    """Stands for another library's object in a saved result, where it cannot be opened."""

    name: str
    cause: str

    def error(self) -> TransportError:
        return TransportError(
            f"This needs the {self.name} of the original call, which did not survive saving "
            f"({self.cause}). The result's numbers stand; for this, run the call again."
        )


class Gravity(IntEnum):
    """Saved results hold these numbers."""

    NOTE = 0
    WARNING = 1
    ALARM = 2
    CHANGE = 3  # a note on something that changed a number


class Notes:
    """Sentences about one analysis, each kept once, in the order in which they arose."""

    def __init__(self, said: Mapping[str, Gravity] | None = None) -> None:
        self.sentences = dict(said or {})
        self._emitted = set(self.sentences)

    def add(self, sentence: str) -> None:
        self.sentences.setdefault(sentence, Gravity.NOTE)

    def change(self, sentence: str) -> None:
        self.sentences.setdefault(sentence, Gravity.CHANGE)

    def warn(self, sentence: str) -> None:
        self.sentences.setdefault(sentence, Gravity.WARNING)

    def alarm(self, sentence: str) -> None:
        self.sentences.setdefault(sentence, Gravity.ALARM)

    def only(self, kept: Callable[[str], bool]) -> Notes:
        """A copy with some of the sentences, which raises none of the old warnings again."""
        notes = Notes(self.sentences)
        notes.sentences = {s: gravity for s, gravity in self.sentences.items() if kept(s)}
        return notes

    def of(self, gravity: Gravity) -> list[str]:
        return [sentence for sentence, g in self.sentences.items() if g == gravity]

    def emit(self) -> None:
        """Raise each new warning once, attributed to the first line outside this package."""
        frame: FrameType | None = sys._getframe()
        depth = 1
        while frame and frame.f_globals.get("__name__", "").startswith("pdtransport."):
            frame, depth = frame.f_back, depth + 1
        for sentence in self.of(Gravity.ALARM) + self.of(Gravity.WARNING):
            if sentence not in self._emitted:
                self._emitted.add(sentence)
                warnings.warn(sentence, TransportWarning, stacklevel=depth)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items and count the rest."""
    shown = [repr(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known name, or nothing."""
    folded = {candidate.strip().casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.strip().casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
