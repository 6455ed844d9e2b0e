"""The labels of a set of means."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Axis:
    """One way in which a result is divided, such as by subgroup, by horizon or by trial."""

    role: str  # such as "subgroup"
    name: str  # its column in a tidy frame
    levels: tuple[Any, ...]


@dataclass(frozen=True)
class Layout:
    """Means come in blocks, one for each combination of the axes, with a mean for each arm."""

    axes: tuple[Axis, ...]
    arms: tuple[Hashable, ...]  # the reference first

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.levels) for axis in self.axes)

    @property
    def blocks(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> list[tuple[Any, ...]]:
        """Each block's level on each axis."""
        return list(itertools.product(*(axis.levels for axis in self.axes)))

    def axis(self, role: str) -> Axis | None:
        """The axis with this role, or None if the means are not divided in that way."""
        return next((axis for axis in self.axes if axis.role == role), None)
