"""The rows of a table of results, as functions of the arms' means.

Rows are computed on a working scale: a mean or a difference as it is, a ratio as its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, logit


@dataclass(frozen=True)
class Contrasts:
    """For each subgroup: each arm's mean, then each other arm against the reference."""

    groups: int
    arms: int
    scale: str

    @cached_property
    def layout(self) -> tuple[Array, Array, Array]:
        """Each row's subgroup, its arm, and whether it is a contrast."""
        k = self.arms
        group = np.repeat(np.arange(self.groups), 2 * k - 1)
        place = np.tile(np.arange(2 * k - 1), self.groups)
        return group, np.where(place < k, place, place - k + 1), place >= k

    @property
    def is_contrast(self) -> Array:
        return self.layout[2]

    @property
    def effects(self) -> list[int]:
        """The rows that are contrasts."""
        return np.flatnonzero(self.is_contrast).tolist()

    @cached_property
    def is_logged(self) -> Array:
        return self.is_contrast & (self.scale != "difference")

    def _link(self, means: Array) -> tuple[Array, Array]:
        if self.scale == "ratio":
            return np.log(means), 1 / means
        if self.scale == "odds_ratio":
            return logit(means), 1 / (means * (1 - means))
        return means, np.ones_like(means)

    def values(self, means: Array) -> Array:
        """From (..., means) to (..., rows); not finite where a ratio is undefined."""
        group, arm, _ = self.layout
        own, linked = group * self.arms + arm, self._link(means)[0]
        contrast = linked[..., own] - linked[..., group * self.arms]
        return np.where(self.is_contrast, contrast, means[..., own])

    def gradient(self, means: Array) -> Array:
        """(rows, means)"""
        group, arm, _ = self.layout
        own, slopes = np.eye(len(means))[group * self.arms + arm], np.diag(self._link(means)[1])
        contrast = slopes[group * self.arms + arm] - slopes[group * self.arms]
        return np.where(self.is_contrast[:, None], contrast, own)

    def natural(self, values: Array) -> Array:
        return np.where(self.is_logged, np.exp(values * self.is_logged), values)
