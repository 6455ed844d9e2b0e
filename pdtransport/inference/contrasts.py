"""The rows of a table of results, as functions of a labelled set of means.

Rows are computed on a working scale: a mean or a difference as it is, a ratio as its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout


class ContrastRows(NamedTuple):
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
    pairs: tuple[tuple[int, int], ...] | None = (
        None  # a block's rows, as in ``ContrastRows``, if not those
    )

    @cached_property
    def rows(self) -> ContrastRows:
        pairs, blocks = self.pairs or _pairs(self.layout, self.scale, False), self.layout.blocks
        arm, reference = np.array(pairs * blocks, dtype=int).reshape(-1, 2).T
        return ContrastRows(np.arange(blocks).repeat(len(pairs)), arm, reference)

    @cached_property
    def is_contrast(self) -> Array:
        return self.rows.reference >= 0

    @cached_property
    def effects(self) -> list[int]:
        """The rows that answer the question: the contrasts, or a single arm's means."""
        return np.flatnonzero(self.is_contrast | ~self.is_contrast.any()).tolist()

    def row_numbers(self) -> dict[tuple[int, ...], int]:
        """Each row's number, by its block, arm and reference."""
        return {key: row for row, key in enumerate(zip(*self.rows, strict=True))}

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


def _pairs(layout: Layout, scale: str, every: bool) -> tuple[tuple[int, int], ...]:
    k = len(layout.arms)
    means = [(arm, -1) for arm in range(k) if SCALES[scale].shows_means]
    return (*means, *((a, r) for r in range(k if every else 1) for a in range(r + 1, k)))


def contrasts_of(
    layout: Layout, scale: str, bounds: str | None = None, every_pair: bool = False
) -> Contrasts:
    """The table for a layout of means."""
    pairs = _pairs(layout, scale, True) if every_pair else None
    if scale == "superiority":
        return Superiority(Layout(layout.axes[:-1], layout.arms), scale, None, pairs)
    return Contrasts(layout, scale, bounds, pairs)
