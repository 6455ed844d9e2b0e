"""The rows of a table of results, as functions of a labelled set of means.

Rows are computed on a working scale: a mean or a difference as it is, a ratio as its logarithm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from pdtransport.arrays import Array
from pdtransport.request.scales import SCALES
from pdtransport.study.axes import Layout

Extent: TypeAlias = Literal["unit", "horizon"]
# A mean that is within this share of the largest from an end of its range is at that end. A model
# that predicts no events gets this near 0, and no real risk does.
_AT_THE_LIMIT = 1e-8


class ContrastRows(NamedTuple):
    """What each row of a table compares, as three arrays of codes, each (rows,)."""

    block: Array
    arm: Array
    reference: Array  # -1 in the row of a mean


@dataclass(frozen=True)
class Contrasts:
    """The rows of a table, as functions of the means.

    A block is one combination of subgroup, horizon and the like. Each has a row for each arm's
    mean, and then link(mean of arm) - link(mean of reference) for each other arm. ``scale`` names
    the link.
    """

    layout: Layout  # of the rows
    scale: str
    bounds: str | None = None  # the means' range, as a key of ``BOUNDS``
    # Each block's rows as (arm, reference), where they are not the usual ones.
    pairs: tuple[tuple[int, int], ...] | None = None
    # Means lie between 0 and 1, or between 0 and their block's horizon; None if they need not.
    extent: Extent | None = None

    @cached_property
    def rows(self) -> ContrastRows:
        """The block, arm and reference of each row."""
        pairs = self.pairs or _pairs(self.layout, self.scale, False)
        blocks = self.layout.blocks
        arm, reference = np.array(pairs * blocks, dtype=int).reshape(-1, 2).T
        return ContrastRows(np.arange(blocks).repeat(len(pairs)), arm, reference)

    @cached_property
    def is_contrast(self) -> Array:
        """(rows,): True for a contrast, and False for a mean."""
        return self.rows.reference >= 0

    @cached_property
    def effects(self) -> list[int]:
        """The rows that answer the question: the contrasts, or a single arm's means."""
        return np.flatnonzero(self.is_contrast | ~self.is_contrast.any()).tolist()

    @cached_property
    def possible(self) -> Array:
        """Each row's least and greatest possible value, on the working scale: (2, rows)."""
        most = np.full(len(self.is_contrast), np.inf if self.extent is None else 1.0)
        if self.extent == "horizon":  # which is the last axis
            most = np.array([label[-1] for label in self.layout.labels], float)[self.rows.block]
        if SCALES[self.scale].working:
            most[self.is_contrast] = np.inf
        return np.stack([np.where(self.is_contrast | np.isinf(most), -most, 0), most])

    def row_numbers(self) -> dict[tuple[int, ...], int]:
        """Each row's number, by its block, arm and reference."""
        return {key: row for row, key in enumerate(zip(*self.rows, strict=True))}

    def _places(self) -> tuple[Array, Array]:
        """Where each row's own mean stands among the means, and where its reference's does."""
        first = self.rows.block * len(self.layout.arms)
        return first + self.rows.arm, first + np.maximum(self.rows.reference, 0)

    def values(self, means: Array) -> Array:
        """The rows on the working scale, from (..., means) to (..., rows).

        They are NaN where a ratio is undefined, as when an arm has no events.
        """
        of_arm, of_reference = self._places()
        linked = self._linked(means)
        return np.where(
            self.is_contrast, linked[..., of_arm] - linked[..., of_reference], means[..., of_arm]
        )

    def _linked(self, means: Array) -> Array:
        """link(means); NaN for a mean at or beyond the end of the link's range."""
        link = SCALES[self.scale].link
        with np.errstate(all="ignore"):
            margin = _AT_THE_LIMIT * np.fmax.reduce(np.abs(means), axis=-1, keepdims=True)
            inside = np.isfinite(link(means - margin) + link(means + margin))
            return np.where(inside, link(means), np.nan)

    def gradient(self, means: Array) -> Array:
        """The derivative of ``values`` at these means, for the delta method: (rows, means).

        It is 0 in a row that has no value, so that the other rows' errors do not suffer.
        """
        of_arm, of_reference = self._places()
        with np.errstate(divide="ignore"):
            slopes = SCALES[self.scale].slope(means)
        gradient = np.zeros((len(of_arm), len(means)))
        rows = np.arange(len(of_arm))
        gradient[rows, of_reference] = np.where(self.is_contrast, -slopes[of_reference], 0)
        gradient[rows, of_arm] = np.where(self.is_contrast, slopes[of_arm], 1)
        gradient[np.isnan(self.values(means))] = 0
        return gradient

    def natural(self, values: Array) -> Array:
        """Rows as they are reported, from the working scale: a log ratio becomes a ratio."""
        inverse = SCALES[self.scale].inverse
        return np.where(self.is_contrast, inverse(np.where(self.is_contrast, values, 0)), values)

    def stretch(self, natural: Array) -> Array:
        """d(reported value) / d(working value) for each row, given the reported values."""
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
        """The sum over levels of Pr(Y_a = level) (Pr(Y_ref < level) + Pr(Y_ref = level) / 2)."""
        in_arm, in_reference = self._shares(means)
        return (in_arm * (in_reference.cumsum(axis=-1) - in_reference / 2)).sum(axis=-1)

    def values(self, means: Array) -> Array:
        """The logit of each row's probability; NaN at 0 or 1, where the arms share no level."""
        chance = self._chance(means)
        inside = (chance > _AT_THE_LIMIT) & (chance < 1 - _AT_THE_LIMIT)
        return SCALES[self.scale].link(np.where(inside, chance, np.nan))

    def gradient(self, means: Array) -> Array:
        in_arm, in_reference = self._shares(means)
        block, arm, reference = self.rows
        rows = np.arange(len(in_arm))
        thresholds = in_arm.shape[1] - 1
        gradient = np.zeros((len(rows), self.layout.blocks, thresholds, len(self.layout.arms)))
        gradient[rows, block, :, arm] = -(in_reference[:, :-1] + in_reference[:, 1:]) / 2
        gradient[rows, block, :, reference] = (in_arm[:, :-1] + in_arm[:, 1:]) / 2
        with np.errstate(divide="ignore"):
            slopes = SCALES[self.scale].slope(self._chance(means))
        slopes[np.isnan(self.values(means))] = 0
        return gradient.reshape(len(rows), -1) * slopes[:, None]


def _pairs(layout: Layout, scale: str, every: bool) -> tuple[tuple[int, int], ...]:
    """A block's rows as (arm, reference): means, then contrasts with arm 0 or ``every`` arm."""
    k = len(layout.arms)
    means = [(arm, -1) for arm in range(k)] if SCALES[scale].shows_means else []
    return (*means, *((a, r) for r in range(k if every else 1) for a in range(r + 1, k)))


def contrasts_of(
    layout: Layout,
    scale: str,
    bounds: str | None = None,
    every_pair: bool = False,
    extent: Extent | None = None,
) -> Contrasts:
    """The table of a layout's means on a scale, against the reference arm or for ``every_pair``.

    ``bounds`` and ``extent`` keep its intervals in range, as in ``Contrasts``.
    """
    pairs = _pairs(layout, scale, True) if every_pair else None
    if scale == "superiority":
        return Superiority(Layout(layout.axes[:-1], layout.arms), scale, None, pairs)
    return Contrasts(layout, scale, bounds, pairs, extent)
