"""The rows of a table of results, as functions of a labelled set of means.

Rows are computed on a working scale: a mean or a difference as it is, a ratio as its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.axes import Layout
from pdtransport.scales import SCALES


class Rows(NamedTuple):
    """Each array has an entry for each row of the table."""

    block: Array
    arm: Array
    reference: Array  # -1 in the row of a mean


@dataclass(frozen=True)
class Contrasts:
    """For each block: each arm's mean, then each other arm against the reference."""

    layout: Layout  # of the rows
    scale: str
    bounds: str | None = None  # the means' range, as a key of ``BOUNDS``

    @cached_property
    def rows(self) -> Rows:
        k, blocks = len(self.layout.arms), self.layout.blocks
        pairs = [(arm, -1) for arm in range(k) if SCALES[self.scale].shows_means]
        pairs += [(arm, 0) for arm in range(1, k)]
        arm, reference = np.array(pairs * blocks).T
        return Rows(np.arange(blocks).repeat(len(pairs)), arm, reference)

    @cached_property
    def is_contrast(self) -> Array:
        return self.rows.reference >= 0

    @property
    def effects(self) -> list[int]:
        """The rows that are contrasts."""
        return np.flatnonzero(self.is_contrast).tolist()

    def _places(self) -> tuple[Array, Array]:
        """Where each row's own mean stands among the means, and where its reference's does."""
        first = self.rows.block * len(self.layout.arms)
        return first + self.rows.arm, first + np.maximum(self.rows.reference, 0)

    def values(self, means: Array) -> Array:
        """From (..., means) to (..., rows); not finite where a ratio is undefined."""
        (own, other), linked = self._places(), SCALES[self.scale].link(means)
        return np.where(self.is_contrast, linked[..., own] - linked[..., other], means[..., own])

    def gradient(self, means: Array) -> Array:
        """(rows, means)"""
        (own, other), slopes = self._places(), SCALES[self.scale].slope(means)
        gradient, rows = np.zeros((len(own), len(means))), np.arange(len(own))
        gradient[rows, other] = np.where(self.is_contrast, -slopes[other], 0)
        gradient[rows, own] = np.where(self.is_contrast, slopes[own], 1)
        return gradient

    def natural(self, values: Array) -> Array:
        """From the working scale."""
        inverse = SCALES[self.scale].inverse
        return np.where(self.is_contrast, inverse(np.where(self.is_contrast, values, 0)), values)

    def stretch(self, natural: Array) -> Array:
        """The slope of ``natural``, given its value."""
        return np.where(self.is_contrast, SCALES[self.scale].stretch(natural), 1)


@dataclass(frozen=True)
class Superiority(Contrasts):
    """Pr(Y_a > Y_ref) + Pr(Y_a = Y_ref) / 2, from the means of a last axis of thresholds."""

    def _shares(self, means: Array) -> tuple[Array, Array]:
        """Pr(Y = level) in each row's arm and in its reference: (..., rows, levels)."""
        by_arm = means.reshape(*means.shape[:-1], self.layout.blocks, -1, len(self.layout.arms))
        shares = np.diff(by_arm.swapaxes(-1, -2), prepend=0, append=1)
        block, arm, reference = self.rows
        return shares[..., block, arm, :], shares[..., block, reference, :]

    def _chance(self, means: Array) -> Array:
        own, other = self._shares(means)
        return (own * (other.cumsum(axis=-1) - other / 2)).sum(axis=-1)

    def values(self, means: Array) -> Array:
        return SCALES[self.scale].link(self._chance(means))

    def gradient(self, means: Array) -> Array:
        (own, other), (block, arm, reference) = self._shares(means), self.rows
        rows, thresholds = np.arange(len(own)), own.shape[1] - 1
        gradient = np.zeros((len(rows), self.layout.blocks, thresholds, len(self.layout.arms)))
        gradient[rows, block, :, arm] = -(other[:, :-1] + other[:, 1:]) / 2
        gradient[rows, block, :, reference] = (own[:, :-1] + own[:, 1:]) / 2
        return (
            gradient.reshape(len(rows), -1) * SCALES[self.scale].slope(self._chance(means))[:, None]
        )


def contrasts_of(layout: Layout, scale: str, bounds: str | None = None) -> Contrasts:
    """The table for a layout of means."""
    if scale == "superiority":
        return Superiority(Layout(layout.axes[:-1], layout.arms), scale)
    return Contrasts(layout, scale, bounds)
