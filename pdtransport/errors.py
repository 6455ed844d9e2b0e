"""The errors and the warning that the package raises, and the phrases that messages share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

from pdtransport.notebook import short_traceback


class TransportError(ValueError):
    """The data or the request cannot give a trustworthy number."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of every frame. The error itself keeps them all."""
        return short_traceback(self)


class OptionError(TransportError, TypeError):
    """An argument is unknown, required, or does not apply to this call."""


class TransportWarning(UserWarning):
    """A number was computed, but there is a reason to doubt it."""

    @property
    def code(self) -> str | None:
        """The code of the note behind it, such as ``"rows_dropped"``."""
        return getattr(self.args[0], "code", None) if self.args else None


@dataclass(frozen=True)
class Unavailable:
    """Stands for another library's object in a saved result, where it cannot be opened."""

    name: str
    cause: str

    def error(self) -> TransportError:
        """What to raise where the lost object is needed."""
        return TransportError(
            f"This needs the {self.name} of the original call, which did not survive saving "
            f"({self.cause}). The result's numbers stand; for this, run the call again."
        )


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items and count the rest."""
    shown = [repr(item) for item in items]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 row", or "2,500 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known name, or nothing."""
    folded = {candidate.strip().casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.strip().casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
