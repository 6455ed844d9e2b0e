"""From what a user hands an exported model's ``predict`` to that model's design columns."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.engine.basis import Basis
from pdtransport.errors import TransportError, Unavailable, listing
from pdtransport.study.matrices.new_rows import design_frame
from pdtransport.study.matrices.recipes import Recipe
from pdtransport.study.matrices.variables import Matrix


@dataclass(frozen=True)
class PickledApart:
    """A caller's function that is pickled on its own, so that its model can be saved without it.

    If it cannot be saved, or opened again, it comes back as ``Unavailable``. Saved models name
    this class and ``opened``, so neither may move.
    """

    function: Callable[..., Any]

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.function(*args, **kwargs)

    def __deepcopy__(self, memo: dict[int, Any]) -> PickledApart:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            return PickledApart.opened, (pickle.dumps(self.function),)
        except Exception as error:
            return Unavailable, ("function", str(error))

    @staticmethod
    def opened(pickled: bytes) -> PickledApart | Unavailable:
        try:
            return PickledApart(pickle.loads(pickled))
        except Exception as error:
            return Unavailable("function", str(error))


def _with_functions_apart(recipe: Recipe) -> Recipe:
    """A copy of the recipe in which each of the caller's functions is pickled on its own."""
    specs = [dict(spec) for spec in recipe["variables"]]
    for spec in specs:
        if "functions" in spec:
            spec["functions"] = {
                name: function if isinstance(function, Unavailable) else PickledApart(function)
                for name, function in spec["functions"].items()
            }
    return recipe | {"variables": specs}


@dataclass(frozen=True)
class NewRows:
    """What an exported model needs to predict: its matrix's recipe, and which columns it kept."""

    matrix: Matrix
    basis: Basis

    @classmethod
    def of(cls, matrix: Matrix, basis: Basis) -> NewRows:
        """For a fitted model, without the study's rows, which a saved model should not carry."""
        recipe = matrix.recipe and _with_functions_apart(matrix.recipe)
        no_rows = matrix.values[..., :0].copy()
        return cls(replace(matrix, values=no_rows, categories=(), recipe=recipe), basis)

    @property
    def kept(self) -> list[int]:
        """The matrix's columns that have a coefficient."""
        return [j for j in range(len(self.matrix.names)) if j not in self.basis.redundant]

    @property
    def names(self) -> list[str]:
        return [self.matrix.names[j] for j in self.kept]

    def design(self, rows: Any) -> Any:
        """The model's design (rows, columns) for what was handed to ``predict``.

        Whatever has names is read by name; anything else is the design already, by position.
        A row that the fit says nothing about, such as one with a level it never saw, becomes NaN.
        """
        frame = _named(rows)
        if frame is None:
            return rows
        matrix = self.matrix
        columns = self._columns(frame)
        if self.basis.redundant and set(matrix.names) <= set(columns):
            x = (columns[list(matrix.names)].to_numpy() - matrix.center) / matrix.scale
            columns = columns.copy()
            columns.loc[self.basis.broken(x.T).any(axis=0)] = np.nan
        return columns[self.names]

    def _columns(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The design columns, worked out from a frame's covariates unless it has them already."""
        matrix = self.matrix
        present = set(frame.columns)
        constant = matrix.names[:1] if matrix.intercept else ()
        absent = [name for name in self.names if name not in present and name not in constant]
        if matrix.recipe is not None:
            raw = {name for used in matrix.variables for name in used} <= present
            if absent or (raw and not present.intersection(constant)):
                return design_frame(matrix, frame)
        elif absent:
            raise TransportError(
                f"This model was saved by an earlier release and cannot work out {listing(absent)} "
                f"from covariates. Run the call again, or give the columns {listing(self.names)}."
            )
        chosen = frame[[name for name in matrix.names if name in present]]
        if not chosen.columns.is_unique:
            twice = chosen.columns[chosen.columns.duplicated()]
            raise TransportError(f"The frame has {listing(twice)} more than once. Keep one.")
        try:
            chosen = chosen.astype("Float64").astype(float)
        except (TypeError, ValueError) as error:
            raise TransportError(
                f"The columns {listing(chosen.columns)} must hold numbers ({error}). Convert them."
            ) from error
        return chosen.assign(**{name: 1.0 for name in constant if name not in present})


def _named(rows: Any) -> pd.DataFrame | None:
    """Whatever has named columns as a frame; None for anything else, such as a plain array."""
    if isinstance(rows, pd.Series):  # one row, or one named column
        if any(isinstance(label, str) for label in rows.index):
            return rows.to_frame().T.infer_objects()
        rows = rows.to_frame()
    elif isinstance(rows, Mapping):
        one_row = all(np.ndim(value) == 0 for value in rows.values())
        return pd.DataFrame([rows] if one_row else dict(rows))
    elif isinstance(rows, np.ndarray) and rows.dtype.names:
        return pd.DataFrame(rows)
    elif not isinstance(rows, pd.DataFrame) and hasattr(rows, "to_pandas"):
        rows = rows.to_pandas()
    named = isinstance(rows, pd.DataFrame) and any(isinstance(c, str) for c in rows.columns)
    return rows if named else None
