"""Matching a frame's headers to the names in a call, as SAS and spreadsheets leave them."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Sequence

from pdtransport.errors import TransportError, listing


def _folded(name: str) -> str:
    """A name without its letter case, padding, byte-order mark or Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).lstrip("\ufeff").casefold().split())


def matched(headers: Sequence[str], wanted: Collection[str], strict: bool = True) -> list[str]:
    """The headers, each renamed to a wanted name that it alone spells in another way.

    Two spellings of a name differ in letter case, in padding, or in the Unicode form of accents.
    If ``strict``, a name that several headers fit is an error.
    """
    names = list(headers)
    present = set(headers)
    absent = [name for name in wanted if name not in present]
    fitting: dict[str, list[int]] = {}
    for i, header in enumerate(headers if absent else ()):
        if header not in wanted:
            fitting.setdefault(_folded(header), []).append(i)
    for name in absent:
        places = fitting.get(_folded(name), [])
        rivals = [other for other in absent if _folded(other) == _folded(name)] if places else []
        if len(places) > 1 or len(rivals) > 1:  # then letter case decides
            same_case = [i for i in places if _cased(headers[i]) == _cased(name)]
            if same_case or len(rivals) > 1:
                places = same_case
        if len(places) == 1:
            names[places[0]] = name
        elif places and strict:
            raise TransportError(
                f"There is no column {name!r}, and {listing(headers[i] for i in places)} all "
                "differ from it only in letter case or spacing. Rename the one that you mean."
            )
    return names


def position(name: str, names: Sequence[str]) -> int:
    """The position of a column among a frame's ``names``; an error if several have that name."""
    if names.count(name) > 1:
        raise TransportError(
            f"There are {names.count(name)} columns named {name!r}. Rename or drop all but one."
        )
    return names.index(name)


def _cased(name: str) -> str:
    """A name without padding or variant accents, but with its letter case."""
    return unicodedata.normalize("NFC", name).strip()
