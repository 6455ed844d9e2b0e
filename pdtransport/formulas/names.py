"""What to say about a name that is no column."""

from __future__ import annotations

import re
from collections.abc import Collection

from pdtransport.errors import TransportError, listing, suggestion


def unknown_column(name: str, columns: Collection[str], frame: str = "frame") -> TransportError:
    """The error for a name that is no column, with what most likely went wrong."""
    message = f"The {frame} has no column {name!r}."
    unnamed = sum(column.startswith("Unnamed: ") or column.isdigit() for column in columns)
    joined = [c for c in columns if sum(map(c.count, ";,\t|")) + c.count("  ") >= len(columns)]
    if any("\x00" in column or column.startswith(("ÿþ", "þÿ", "ï»¿")) for column in columns):
        hint = " Its names are garbled: read the file with another encoding=, such as 'utf-16'."
    elif joined or len(columns) == 1:
        hint = (
            f" A whole line seems to have been read as one column ({listing(joined or columns, 1)})"
            ": give read_csv the separator with sep=, or pass over a title with skiprows=."
        )
    elif 2 * unnamed >= len(columns) or any(re.fullmatch(r"-?\d+\.\d+", c) for c in columns):
        hint = (
            f" Its columns are {listing(columns, 3)}, so the header was not on the first line: "
            "read the file with skiprows= or header=."
        )
    else:
        hint = suggestion(name, columns) or f" Its columns are {listing(columns, 10)}."
        if any(c != name == c.strip() for c in columns):
            hint += " Remove the spaces around the names: df.rename(columns=str.strip)."
        if any(not c.strip().isidentifier() and name in c for c in columns):
            hint += " Put a name with spaces or symbols in backticks."
    return TransportError(message + hint)
