"""How large a formula and its matrix may be. Each limit is checked before memory is taken."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from pdtransport.errors import TransportError

MAX_COLUMNS = 2000
MAX_CELLS = 2_000_000_000  # rows x columns x settings
MAX_WORK = 500_000_000_000  # rows x columns^2, the cost of one step of a fit
MAX_ITEMS = 100_000  # in a sequence, or among the levels that a function makes


def excess(rows: int, columns: int, settings: int = 1) -> str | None:
    """What a matrix would have too much of, in words, or None if it is within the limits."""
    if columns > MAX_COLUMNS:
        return f"{columns:,} columns, more than {MAX_COLUMNS:,}"
    shape = f"{rows:,} rows and {columns:,} columns"
    if (cells := rows * columns * settings) > MAX_CELLS:
        if settings > 1:
            shape += f" for each of {settings} arms"
        return f"{shape}: {cells:,} cells, more than {MAX_CELLS:,}"
    if rows * columns**2 > MAX_WORK:
        return f"{shape}, too many to fit: rows times columns squared may be {MAX_WORK:,} at most"
    return None


@contextmanager
def enough_memory(what: str) -> Iterator[None]:
    """Turn a failed allocation into an error that says what to do."""
    try:
        yield
    except MemoryError:
        raise TransportError(
            f"There is not enough memory for {what}. Use fewer terms, levels or rows, or give "
            "the process more memory."
        ) from None
