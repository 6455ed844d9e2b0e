"""Fitting a table to the width of a page. A cell's lines are separated by newlines."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import replace

from pdtransport.report.document import Table

_HEADER = 16  # characters on a line of a heading, over a column of shorter numbers
_LABEL = 14  # a column of labels is not squeezed below this, if that can be helped


def fitted(
    table: Table, total: int, padding: int, length: Callable[[str], int] = len
) -> Iterator[Table]:
    """Headings wrap, then intervals go below their estimates, and last the columns are split."""

    def wrapped(text: str, width: int) -> str:
        indent = " " * (len(text) - len(text.lstrip(" ")))
        own = max(len(indent) + 1, width * len(text) // (length(text) or 1))
        lines = (
            textwrap.fill(
                re.sub(r"(\(\w+) = |(%) (?=CI)", _unbroken, line),
                own,
                subsequent_indent=indent,
                break_on_hyphens=False,
            )
            for line in text.split("\n")
        )
        return "\n".join(lines).replace("\0", " ")

    def widest(own: Table) -> list[int]:
        columns = zip(own.headers, *own.rows, strict=True)
        return [
            max(_width(header, length) + padding, *(_width(cell, length) for cell in cells), 0)
            for header, *cells in columns
        ]

    def spare(own: Table) -> int:
        return total - 2 * (len(own.headers) - 1) - sum(widest(own)[own.labels :])

    if (
        spare(table) >= sum(widest(table)[: table.labels])
        and _width("\n".join(table.headers), length) <= _HEADER + 8
    ):
        yield table
        return
    whole, k, given = table, table.labels, table.headers

    def headed(own: Table, least: int) -> Table:
        cells = widest(replace(own, headers=[""] * len(given)))
        headers = [
            wrapped(
                text,
                max(
                    width - padding,
                    least,
                    *(min(len(w), _HEADER) for w in re.split(r"\n|(?<![=%]) (?!=)", text)),
                ),
            )
            for text, width in zip(given, cells, strict=True)
        ]
        return replace(own, headers=headers)

    table = headed(table, _HEADER + 8)
    needed = sum(min(width, _LABEL) for width in widest(table)[:k])
    for least in (_HEADER, _HEADER - 6):
        if spare(table) < sum(widest(table)[:k]):
            table = headed(table, least)
    if spare(table) < needed:
        rows = [[*row[:k], *(cell.replace(" (", "\n(") for cell in row[k:])] for row in table.rows]
        table = headed(replace(table, rows=rows), _HEADER - 6)
    if spare(table) < needed and len(given) > k + 1:
        middle = (k + len(given) + 1) // 2
        first, second = _columns(whole, slice(k, middle)), _columns(whole, slice(middle, None))
        yield from fitted(replace(first, note=""), total, padding, length)
        yield from fitted(replace(second, caption=""), total, padding, length)
        return
    floors, widths = [_width(h, length) + padding for h in table.headers[:k]], widest(table)[:k]
    for _ in range(sum(widths) - spare(table)):
        j = max(range(k), key=lambda j: (widths[j] > max(floors[j], 4), widths[j]))
        widths[j] -= widths[j] > max(floors[j], 4)
    rows = [[*map(wrapped, row[:k], widths), *row[k:]] for row in table.rows]
    yield replace(table, rows=rows)


def _unbroken(found: re.Match[str]) -> str:
    return found[0].replace(" ", "\0")


def _width(text: str, length: Callable[[str], int]) -> int:
    return max(map(length, text.split("\n")))


def _columns(table: Table, numbers: slice) -> Table:
    k = table.labels
    rows = [[*row[:k], *row[numbers]] for row in table.rows]
    return replace(table, headers=[*table.headers[:k], *table.headers[numbers]], rows=rows)
