"""The package's errors and warning, how a notebook shows them, and the phrases that they share.

IPython is never imported or hooked into.
"""

from __future__ import annotations

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

_raised_in_cell: dict[int, set[str]] = {}  # the sentences of the latest cell that raised any


class TransportError(ValueError):
    """The data or the request cannot give a trustworthy number."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of every frame. The error itself keeps them all."""
        return _short_traceback(self)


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


def _running_cell() -> int | None:
    """The number of the cell that IPython is running; None in a script."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    return getattr(shell, "execution_count", None)


def _is_ignored(sentence: str) -> bool:
    """Whether a filter may have hidden this warning. One for a certain module counts as well."""
    for action, pattern, category, module, line in warnings.filters:
        if issubclass(TransportWarning, category) and (pattern is None or pattern.match(sentence)):
            if action == "ignore":
                return True
            if module is None and not line:
                return False
    return False


def remember_raised(sentence: str) -> None:
    """Record that this warning now stands in the output of the running cell, if there is one."""
    if (cell := _running_cell()) is not None and not _is_ignored(sentence):
        earlier = _raised_in_cell.get(cell, set())
        _raised_in_cell.clear()
        _raised_in_cell[cell] = earlier | {str(sentence)}


def just_raised() -> set[str]:
    """The warnings that the running cell has shown already; none in a script."""
    cell = _running_cell()
    return set() if cell is None else _raised_in_cell.get(cell, set())


def _short_traceback(error: BaseException) -> list[str]:
    """The lines that show an error: the caller's frames, and then the message."""
    frames = [
        (frame, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").partition(".")[0] != "IPython"
    ]
    ours = [frame.f_globals.get("__name__", "").startswith("pdtransport.") for frame, _ in frames]
    callers = frames[: ours.index(True)] if any(ours) else frames
    return [
        "Traceback (for pdtransport's own frames: import traceback; traceback.print_last())",
        *(entry.rstrip() for entry in traceback.StackSummary.extract(iter(callers)).format()),
        f"{type(error).__name__}: {error}",
    ]
