"""A fitted model's design columns for new rows."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted, listing
from pdtransport.formulas.expressions import Expression, Reading
from pdtransport.formulas.formula import expression_of
from pdtransport.formulas.library.factors import positions_among
from pdtransport.formulas.limits import enough_memory
from pdtransport.formulas.values import Factor, by_level, coded, plain
from pdtransport.notes import Notes
from pdtransport.study.matrices import recipes
from pdtransport.study.matrices.recipes import Spec
from pdtransport.study.matrices.variables import Matrix
from pdtransport.study.reading.frames import Frames


def design_frame(matrix: Matrix, frame: pd.DataFrame) -> pd.DataFrame:
    """The columns ``matrix.names`` for a raw frame, in the user's units and on its index.

    Knots, centres and levels are those of the fit. If the model spans the arms, the frame has
    the treatment column.
    """
    recipe = matrix.recipe
    if recipe is None:
        raise TransportError(
            "This result was stored by pdtransport 0.1.0, which did not keep its knots and "
            "levels. Fit it again to predict from a frame."
        )
    frames = Frames(frame, None, Notes())
    specs = recipe["variables"]
    needed = recipes.variables_in(recipe)
    names = dict.fromkeys(name for v in needed for name in specs[v]["columns"])
    gaps = {name: int(frames.column(name).missing().sum()) for name in names}
    if incomplete := [f"{name!r} in {counted(rows, 'row')}" for name, rows in gaps.items() if rows]:
        raise TransportError(
            f"Values are missing: {'; '.join(incomplete)}. Fill them in, or leave those rows out."
        )
    sources = {v: _source(specs[v], frames) for v in needed}
    columns = recipes.design_columns(recipe)
    with enough_memory(f"{len(frame):,} rows of {len(columns):,} design columns"):
        values = np.empty((len(columns), 1, len(frame)))
        for out, column in zip(values, columns, strict=True):
            recipes.fill(out, column, specs, sources.__getitem__)
    return pd.DataFrame(values[:, 0].T, frame.index, list(matrix.names))


def _source(spec: Spec, frames: Frames) -> Array:
    """A variable's numbers on the new rows, or its codes among the fit's levels."""
    text = spec["text"]
    expression = (
        Expression.of_column(text)
        if spec["is_column"]
        else expression_of(text, tuple(spec["columns"]), spec.get("functions"))
    )
    values = expression.evaluate(partial(_read, spec, frames), learned=dict(spec["learned"]))
    return _codes(values, spec["levels"], text) if isinstance(values, Factor) else values


def _read(spec: Spec, frames: Frames, name: str, reading: Reading) -> Any:
    """A column as the fit read it, whatever its dtype and its order of levels here."""
    fitted = spec["inputs"][name, reading]
    column = frames.column(name)
    if fitted["kind"] == "factor":
        labels = Factor(column.read("declared", frames.notes))
        levels = list(fitted["levels"])
        if reading == "labels":  # a comparison is defined for a new label too
            known = set(positions_among(labels, levels))
            levels += [plain(level) for i, level in enumerate(labels.levels) if i not in known]
        return coded(_codes(labels, levels, name), levels, fitted["ordered"])
    values = column.read("numbers", frames.notes)
    if fitted["kind"] == "number":
        return values
    if (odd := (values != 0) & (values != 1)).any():
        raise TransportError(
            f"Column {name!r} was TRUE or FALSE in the fit, but has "
            f"{listing(np.unique(values[odd]).tolist())}. Give it booleans or 0/1."
        )
    return values == 1


def _codes(labels: Factor, levels: list[Any], name: str) -> Array:
    """Each row's position among the fit's ``levels``. A label that the fit never saw is refused."""
    place = {code: i for i, code in enumerate(positions_among(labels, levels))}
    codes = by_level(labels, [place.get(i, -1) for i in range(len(labels.levels))], -1)
    if (codes < 0).any():
        unseen = [labels.levels[i] for i in np.unique(labels.values.codes[codes < 0])]
        raise TransportError(
            f"The model never saw level {listing(unseen)} of {name!r}; it has {listing(levels)}. "
            "Check the spelling, or leave those rows out."
        )
    return codes
