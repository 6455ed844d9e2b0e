"""A formula's variables, on the rows of one model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pdtransport.arrays import Array, blocks
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.values import Factor, is_text
from pdtransport.study.matrices.filling import Variable
from pdtransport.study.reading.absent_labels import absent_labels
from pdtransport.study.reading.frames import Frames

_CACHED_ROWS = 1 << 16  # converted at a time, so that no copy of a whole column is made


@dataclass(frozen=True)
class ModelRows:
    """The rows of one model: their positions in the frames, and how many people each stands for."""

    frames: Frames
    positions: Array
    counts: Array | None

    def read(self, name: str, reading: Reading) -> Any:
        return self.frames.read(name, self.positions, reading)

    def variable(self, expression: Expression) -> Variable:
        """An expression on these rows. A calculation is computed now, and a column when needed."""
        if not expression.is_column:
            variable = Variable(expression, self.read, self.counts)
            values = variable.values
            constant = not isinstance(values, Factor) and (values == values[0]).all()
            # A label that no row has gets its own warning.
            if constant and not absent_labels([expression], self.frames):
                self.frames.notes.warn(
                    "constant_term",
                    "The term {term!r} is the same in every row of its model, so it "
                    "adjusts for nothing. Check its labels and thresholds.",
                    term=expression.label,
                )
            if expression.tree.calls(".map") and isinstance(values, Factor) and not is_text(values):
                self.frames.notes.warn(
                    "map_gives_a_factor",
                    "The term {term!r} only renames categories, so it is a factor. "
                    "For scores, put as.numeric() around it; for a factor, C().",
                    term=expression.label,
                )
            return variable
        column = self.frames.column(expression.label)

        def write(out: Array) -> None:
            """Copy the column's rows into each setting of ``out``, (settings, rows)."""
            if (
                len(out) == 1
                and column.values.dtype == out.dtype
                and column.values.flags.c_contiguous
            ):
                column.values.take(self.positions, out=out[0], mode="clip")
                return
            for rows in blocks(len(self.positions), _CACHED_ROWS):
                out[:, rows] = column.values[self.positions[rows]]

        numeric = column.levels is None
        return Variable(
            expression, self.read, write=write if numeric else None, boolean=column.boolean
        )
