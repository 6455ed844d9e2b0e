"""Fitting a table to the width of a page. A cell's lines are separated by newlines."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from pdtransport.report.render.document import Table

_HEADERS = (24, 16, 10)  # characters on a line of a heading, tried in turn
_LABEL = 14  # a column of labels is not squeezed below this, if that can be helped


@dataclass(frozen=True)
class _Page:
    """A page ``total`` characters wide, on which ``length`` measures a line of text."""

    total: int
    padding: int  # beside each heading
    length: Callable[[str], int]

    def width(self, text: str) -> int:
        return max(map(self.length, text.split("\n")))

    def widths(self, table: Table) -> list[int]:
        """The width of each column, with its heading."""
        columns = zip(table.headers, *table.rows, strict=True)
        return [
            max([self.width(top) + self.padding, *map(self.width, rest)]) for top, *rest in columns
        ]

    def excess(self, table: Table, label: float = math.inf) -> float:
        """How much too wide it is, if each column of labels is wrapped to at most ``label``."""
        widths, k = self.widths(table), table.labels
        labels = sum(min(width, label) for width in widths[:k])
        return labels + sum(widths[k:]) + 2 * (len(widths) - 1) - self.total

    def wrapped(self, text: str, width: int, unbroken: int = 0) -> str:
        """The text on lines of ``width``, each with the indent of the first.

        A word of up to ``unbroken`` characters stays whole, however wide its letters are.
        """
        indent = " " * (len(text) - len(text.lstrip(" ")))
        width = max(len(indent) + 1, unbroken, width * len(text) // (self.length(text) or 1))
        wrap = textwrap.TextWrapper(width, subsequent_indent=indent, break_on_hyphens=False)
        return "\n".join(map(wrap.fill, _tied(text).split("\n"))).replace("\0", " ")

    def headed(self, table: Table, least: int) -> Table:
        """Each heading as wide as its column's cells, its longest word, or ``least``."""
        headers, cells = [], self.widths(replace(table, headers=[""] * len(table.headers)))
        for text, width in zip(table.headers, cells, strict=True):
            word = min(max(map(len, _tied(text).split()), default=0), _HEADERS[1])
            headers.append(self.wrapped(text, max(width - self.padding, word, least), word))
        return replace(table, headers=headers)

    def squeezed(self, table: Table) -> Table:
        """The widest columns of labels give up what is needed."""
        k, widths = table.labels, self.widths(table)[: table.labels]
        floors = [max(self.width(header) + self.padding, 4) for header in table.headers[:k]]
        for _ in range(int(self.excess(table))):
            j = max(range(k), key=lambda j: (widths[j] > floors[j], widths[j]))
            widths[j] -= widths[j] > floors[j]
        return replace(
            table, rows=[[*map(self.wrapped, row[:k], widths), *row[k:]] for row in table.rows]
        )


def _tied(text: str) -> str:
    """The spaces in "(n = 5)" and "95% CI" are no place to break."""
    return re.sub(r"\(\w+ = |% (?=CI)", lambda match: match[0].replace(" ", "\0"), text)


def fitted(
    table: Table, total: int, padding: int, length: Callable[[str], int] = len
) -> Iterator[Table]:
    """The table with its lines broken to fit ``total`` characters, in pieces if it must be.

    First the headings wrap, then intervals go below their estimates, and last the columns are
    split. ``padding`` stands beside each heading, and ``length`` measures a line.
    """
    page = _Page(total, padding, length)
    k, count = table.labels, len(table.headers)
    for least in _HEADERS:
        short = page.width("\n".join(table.headers)) <= least
        if page.excess(narrowed := table if short else page.headed(table, least)) <= 0:
            yield narrowed
            return
    if page.excess(narrowed, _LABEL) > 0:
        rows = [[*row[:k], *(cell.replace(" (", "\n(") for cell in row[k:])] for row in table.rows]
        narrowed = page.headed(replace(table, rows=rows), _HEADERS[-1])
    if page.excess(narrowed, _LABEL) <= 0 or count <= k + 1:
        yield page.squeezed(narrowed)
        return
    middle = (k + count + 1) // 2
    first, second = _columns(table, slice(k, middle)), _columns(table, slice(middle, None))
    yield from fitted(replace(first, note=""), total, padding, length)
    yield from fitted(replace(second, caption=""), total, padding, length)


def _columns(table: Table, numbers: slice) -> Table:
    """The table with its columns of labels, and only these columns of ``numbers``."""
    k = table.labels
    rows = [[*row[:k], *row[numbers]] for row in table.rows]
    return replace(table, headers=[*table.headers[:k], *table.headers[numbers]], rows=rows)
