"""Columns of text beside a plot whose rows are numbered 0, 1, ... from the top."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pdtransport.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAP = 14  # points between columns


class Column(NamedTuple):
    """A header, a cell for each row of the plot, and the rows whose cells are bold."""

    header: str
    cells: Sequence[str]
    bold: Collection[int] = ()

    @property
    def width(self) -> float:
        """In points, with the gap before it."""
        return max(map(canvas.width, {*self.header.split("\n"), *self.cells})) + _GAP


def write_columns(ax: Axes, right: Sequence[Column], left: Sequence[Column] = ()) -> None:
    """Write columns to the ``right`` and to the ``left`` of the axes, each in reading order."""
    shift = 0.0
    for column in right:
        shift += column.width
        _write(ax, column, 1, shift)
    shift = -_GAP
    for column in reversed(left):
        _write(ax, column, 0, shift)
        shift -= column.width


def _write(ax: Axes, column: Column, edge: int, shift: float) -> None:
    """Write a column that ends ``shift`` points from the left (0) or right (1) ``edge``."""
    top = {"ha": "right", "va": "bottom", "fontweight": "bold"}
    canvas.write(ax, column.header, (edge, 1), "axes fraction", (shift, 3), **top)
    for y, text in enumerate(column.cells):
        if text:
            style = {"ha": "right", "fontweight": "bold" if y in column.bold else "normal"}
            canvas.write(ax, text, (edge, y), ("axes fraction", "data"), (shift, 0), **style)
