"""Covariates as arrays: categories, numbers, and design matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdtransport.arrays import Array, within


@dataclass(frozen=True)
class Labels:
    """A categorical variable: each row's position in ``levels``."""

    name: str
    codes: Array
    levels: tuple[Any, ...]

    def absent_from(self, rows: slice) -> list[Any]:
        counts = np.bincount(self.codes[rows], minlength=len(self.levels))
        return [level for level, count in zip(self.levels, counts, strict=True) if not count]


@dataclass(frozen=True)
class Matrix:
    """A design matrix, transposed and brought to a common scale.

    ``values`` has the shape (settings, columns, rows). A pooled outcome model has one setting
    for each arm, with the treatment set to it; any other model has one. A column in the user's
    units is ``values * scale + center``.
    """

    values: Array
    rows: slice
    names: tuple[str, ...]
    variables: tuple[tuple[str, ...], ...]  # the frame's columns behind each column
    center: Array
    scale: Array
    intercept: bool
    categories: tuple[Labels, ...]

    @property
    def pooled(self) -> bool:
        return len(self.values) > 1

    def on(self, rows: slice, arm: int = 0) -> Array:
        return self.values[arm if self.pooled else 0][:, within(rows, self.rows)]

    def in_own_units(self, x: Array) -> Array:
        return x * self.scale[:, None] + self.center[:, None]

    def without(self, variable: str) -> Matrix:
        keep = [j for j, used in enumerate(self.variables) if variable not in used]
        return replace(
            self,
            values=self.values[:, keep],
            names=tuple(self.names[j] for j in keep),
            variables=tuple(self.variables[j] for j in keep),
            center=self.center[keep],
            scale=self.scale[keep],
            categories=tuple(c for c in self.categories if c.name != variable),
        )


@dataclass(frozen=True)
class Measure:
    """A numeric covariate on the measured rows, equal to ``values * scale + center``."""

    name: str
    values: Array
    center: float
    scale: float
