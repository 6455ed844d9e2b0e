"""Covariates as arrays: categories, numbers, and design matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdtransport.arrays import Array, within
from pdtransport.errors import TransportError
from pdtransport.study.matrices import recipes

_IN_SPAN = 1e-8  # what rounding may leave of a standardized column that others add up to


@dataclass(frozen=True)
class Categories:
    """A categorical variable: each row's position in ``levels``."""

    name: str
    codes: Array
    levels: tuple[Any, ...]

    def absent_from(self, rows: slice) -> list[Any]:
        """The levels that none of these rows has."""
        counts = np.bincount(self.codes[rows], minlength=len(self.levels))
        return [level for level, count in zip(self.levels, counts, strict=True) if not count]


@dataclass(frozen=True)
class Matrix:
    """A design matrix, transposed and brought to a common scale.

    ``values`` has the shape (settings, columns, rows). A model that spans the arms has a setting
    for each arm, with the treatment set to it; any other model has one. A column in the user's
    units is ``values * scale + center``.

    Where the treatment only multiplies other columns, ``values`` holds those once, and often
    shares them with another model. ``mix[arm]`` then takes them to the arm's setting.
    """

    values: Array
    rows: slice
    names: tuple[str, ...]
    variables: tuple[tuple[str, ...], ...]  # the frame's columns behind each column
    center: Array
    scale: Array
    intercept: bool
    categories: tuple[Categories, ...]
    recipe: dict[str, Any] | None = None  # see recipes.py; None in a result stored by 0.1.0
    # For ``without``, where the terms lack their lower terms: variables' values, by position.
    sources: dict[int, Array] | None = None
    mix: Array | None = None  # (settings, columns, stored columns)

    @property
    def spans_arms(self) -> bool:
        """Whether the treatment is among its terms, so that one model serves every arm."""
        return len(self.values) > 1 or self.mix is not None

    def stored(self, rows: slice, arm: int = 0) -> Array:
        """A view of ``values`` on some rows, (stored columns, rows), before any mix."""
        return self.values[arm if len(self.values) > 1 else 0][:, within(rows, self.rows)]

    def on(self, rows: slice, arm: int = 0) -> Array:
        """The design on some of the study's rows, (columns, rows), under the treatment ``arm``."""
        x = self.stored(rows, arm)
        return x if self.mix is None else self.mix[arm] @ x

    def column(self, j: int) -> Array:
        """Column j on all the matrix's rows, (rows,). It must not involve the treatment."""
        return self.values[0, j if self.mix is None else self.mix[0, j].argmax()]

    def in_own_units(self, x: Array) -> Array:
        """Standardized columns, (columns, rows), in the user's units."""
        return x * self.scale[:, None] + self.center[:, None]

    def without(self, variable: str) -> Matrix:
        """The matrix with a column of the frame taken out of every term: sex:x becomes x."""
        if not any(variable in used for used in self.variables):
            return self
        if self.mix is not None:
            return replace(self, values=self.mix @ self.values, mix=None).without(variable)
        if self.recipe is None:
            keep = [j for j, used in enumerate(self.variables) if variable not in used]
            categories = tuple(c for c in self.categories if c.name != variable)
            return replace(self._taken(keep), categories=categories)
        recipe = recipes.recipe_without(self.recipe, variable)
        specs = recipe["variables"]
        columns = recipes.design_columns(recipe)
        old = {frozenset(c.parts): j for j, c in enumerate(recipes.design_columns(self.recipe))}
        matrix = self._taken([old.get(frozenset(c.parts), 0) for c in columns])
        intercept = () in recipe["terms"]
        for j, column in enumerate(columns):
            if frozenset(column.parts) not in old:
                out = matrix.values[:, j]
                recipes.fill(out, column, specs, (self.sources or {}).__getitem__)
                matrix.center[j], matrix.scale[j] = (
                    (0, 1) if column.is_coded else recipes.standardize(column.name, out, intercept)
                )
        left = {specs[v].get("category") for v in recipes.variables_in(recipe)}
        return replace(
            matrix,
            names=tuple(c.name for c in columns),
            variables=tuple(c.used for c in columns),
            intercept=intercept,
            categories=tuple(c for c in self.categories if c.name in left),
            recipe=recipe,
        )

    def _taken(self, columns: list[int]) -> Matrix:
        """A copy with only these columns. Its recipe is left for the caller to replace."""
        return replace(
            self,
            values=self.values[:, columns],
            names=tuple(self.names[j] for j in columns),
            variables=tuple(self.variables[j] for j in columns),
            center=self.center[columns],
            scale=self.scale[columns],
        )

    def carried_over(self, whole: Matrix, means: Array, sds: Array) -> tuple[Array, Array]:
        """A table's means and SDs of this matrix's columns, given those of ``whole``'s.

        This matrix is one that ``whole.without`` made. A column that is new in it must be a linear
        combination of ``whole``'s columns, which gives its mean. Its SD is NaN.
        """
        place = {name: j for j, name in enumerate(whole.names)}
        new_means, new_sds = np.empty(len(self.names)), np.full(len(self.names), np.nan)
        for j, name in enumerate(self.names):
            if name in place:
                new_means[j], new_sds[j] = means[place[name]], sds[place[name]]
                continue
            x = whole.values[0].T
            column = self.values[0, j]
            mix = np.linalg.lstsq(x, column, rcond=None)[0]
            if not np.allclose(x @ mix, column, atol=_IN_SPAN):
                raise TransportError(
                    f"Leaving a covariate out of an interaction leaves the term {name!r}, whose "
                    "mean the table was not matched on. Add it to the formula and to Moments."
                )
            new_means[j] = means @ mix
        return new_means, new_sds


@dataclass(frozen=True)
class Amount:
    """A numeric covariate on the measured rows, equal to ``values * scale + center``."""

    name: str
    values: Array
    center: float
    scale: float
