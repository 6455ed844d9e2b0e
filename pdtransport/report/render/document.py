"""A report as plain blocks, before it has a format. Every string in it is literal text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

INDENT = "  "  # before a label that belongs under the one above


def sentences(text: str) -> list[str]:
    """Running text, cut at each space between a full stop and what may start a sentence."""
    return re.split(r"(?<=\.) (?![a-z0-9])", text) if text else []


@dataclass(frozen=True)
class Heading:
    """A section's title, or the whole report's if ``top``."""

    text: str
    top: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Running text, which each format wraps in its own way."""

    text: str


@dataclass(frozen=True)
class Items:
    """A bulleted list. An ``urgent`` one is set off as a warning.

    ``as_raised`` has each warning as it was raised, if that was before it took the caller's labels.
    """

    texts: Sequence[str]
    urgent: bool = False
    as_raised: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """Cells of text under headers. The first ``labels`` columns name rows; the rest are numbers.

    Any table of a report that has a ``name`` can be had alone, as ``summary().table(name)``.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    caption: str = ""
    note: str = ""  # to stand below it
    name: str = ""
    title: str = ""  # its caption when it is taken out of a report, if not its section's heading


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn. Only Word shows them."""

    png: bytes
    caption: str


Block: TypeAlias = Heading | Paragraph | Items | Table
Source: TypeAlias = Callable[[], Table | None]  # makes a table when it is asked for


@dataclass
class OnRequest:
    """The source of a table that fits models again.

    A summary that is saved or written to a file has it only if the caller has asked for it.
    """

    make: Source
    made: Table | None = None

    def __call__(self) -> Table | None:
        self.made = self.made or self.make()
        return self.made
