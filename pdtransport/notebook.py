"""Errors and warnings as a notebook shows them, without importing IPython or hooking into it."""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Iterable

_raised_in_cell: dict[int, set[str]] = {}  # the sentences of the latest cell that raised any


def _running_cell() -> int | None:
    """The number of the cell that IPython is running; None in a script."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    return getattr(shell, "execution_count", None)


def _is_ignored(sentence: str, category: type[Warning]) -> bool:
    """Whether a filter may have hidden this warning. One for a certain module counts as well."""
    for action, pattern, filtered, module, line in warnings.filters:
        if issubclass(category, filtered) and (pattern is None or pattern.match(sentence)):
            if action == "ignore":
                return True
            if module is None and not line:
                return False
    return False


def remember_raised(sentences: Iterable[str], category: type[Warning]) -> None:
    """Record that these warnings now stand in the output of the running cell, if there is one."""
    if (cell := _running_cell()) is not None:
        earlier = _raised_in_cell.get(cell, set())
        _raised_in_cell.clear()
        _raised_in_cell[cell] = earlier | {
            str(sentence) for sentence in sentences if not _is_ignored(sentence, category)
        }


def just_raised() -> set[str]:
    """The warnings that the running cell has shown already; none in a script."""
    cell = _running_cell()
    return set() if cell is None else _raised_in_cell.get(cell, set())


def short_traceback(error: BaseException) -> list[str]:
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
