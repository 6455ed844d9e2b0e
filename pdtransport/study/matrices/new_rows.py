"""A fitted model's design columns for new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array, size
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
    recipe = recipe_of(matrix)
    frames = Frames(frame, None, Notes())
    specs = recipe["variables"]
    needed = recipes.variables_in(recipe)
    names = dict.fromkeys(name for v in needed for name in specs[v]["columns"])
    gaps = {name: int(frames.column(name).missing().sum()) for name in names}
    if incomplete := [f"{name!r} in {counted(rows, 'row')}" for name, rows in gaps.items() if rows]:
        raise TransportError(
            f"Values are missing: {'; '.join(incomplete)}. Fill them in, or leave those rows out."
        )
    values = _filled(recipe, _sources(recipe, frames), len(frame))
    return pd.DataFrame(values.T, frame.index, list(matrix.names))


def standardized_design(matrix: Matrix, frames: Frames) -> Array:
    """The matrix's columns for other rows, on the matrix's own scale: (columns, rows)."""
    recipe = recipe_of(matrix)
    values = _filled(recipe, _sources(recipe, frames), frames.length)
    return (values - matrix.center[:, None]) / matrix.scale[:, None]


def extended(matrix: Matrix, by_arm: Sequence[Frames]) -> Matrix:
    """The matrix with more rows after its own, given with the treatment set to each arm."""
    recipe = recipe_of(matrix)
    by_setting = by_arm if matrix.spans_arms else by_arm[:1]
    sources = [_sources(recipe, frames) for frames in by_setting]
    values = matrix.values if matrix.mix is None else matrix.mix @ matrix.values
    added = np.array([standardized_design(matrix, frames) for frames in by_setting])

    def joined(old: Array, variable: int) -> Array:
        """A variable's values, which stand once or once for each arm, with the new rows'."""
        copies = np.split(old, len(old) // size(matrix.rows))
        pairs = zip(copies, sources, strict=False)
        return np.concatenate([part for copy, new in pairs for part in (copy, new[variable])])

    specs = recipe["variables"]
    factors = {(specs[v].get("category"), *specs[v].get("levels", ())): v for v in sources[0]}
    return replace(
        matrix,
        values=np.concatenate([values, added], axis=-1),
        rows=slice(matrix.rows.start, matrix.rows.stop + added.shape[-1]),
        categories=tuple(
            replace(c, codes=joined(c.codes, factors[c.name, *c.levels]))
            for c in matrix.categories
            if (c.name, *c.levels) in factors
        ),
        sources={v: joined(old, v) for v, old in (matrix.sources or {}).items() if v in sources[0]},
        mix=None,
    )


def recipe_of(matrix: Matrix) -> recipes.Recipe:
    """The matrix's recipe. One from a result of release 0.1.0 has none, which is an error."""
    if matrix.recipe is None:
        raise TransportError(
            "This result was stored by pdtransport 0.1.0, which did not keep its knots and "
            "levels. Fit it again to predict from a frame."
        )
    return matrix.recipe


def _sources(recipe: recipes.Recipe, frames: Frames) -> dict[int, Array]:
    """By position, each variable that some term uses, on the new rows."""
    return {v: _source(recipe["variables"][v], frames) for v in recipes.variables_in(recipe)}


def _filled(recipe: recipes.Recipe, sources: dict[int, Array], count: int) -> Array:
    """The design columns of ``count`` rows in the user's units, (columns, rows)."""
    columns = recipes.design_columns(recipe)
    with enough_memory(f"{count:,} rows of {len(columns):,} design columns"):
        values = np.empty((len(columns), 1, count))
        for out, column in zip(values, columns, strict=True):
            recipes.fill(out, column, recipe["variables"], sources.__getitem__)
    return values[:, 0]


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
