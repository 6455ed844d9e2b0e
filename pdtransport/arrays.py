"""Array conventions that every step shares.

Rows of the study lie along the last axis. From the working models on, the first axis counts
bootstrap replicates; it has length one in the fit itself. A time to event is run one replicate at a
time, and uses that axis for its horizons instead.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

CACHED_ROWS = 8192  # so few that the temporaries of a block stay in the processor's cache
_LONG_LINE = 128  # numbers, from which a loop over lines beats NumPy's own accumulation
_SUM_ROUNDING = 1e-10  # a running sum that falls short of a level by this share has reached it


def size(rows: slice) -> int:
    """The number of rows in a slice that has both its ends."""
    return rows.stop - rows.start


def intersect(first: slice, second: slice) -> slice:
    """The rows that are in both slices, which may be none."""
    start = max(first.start, second.start)
    return slice(start, max(start, min(first.stop, second.stop)))


def within(rows: slice, outer: slice) -> slice:
    """Where ``rows`` lie in an array that covers ``outer``."""
    return slice(rows.start - outer.start, rows.stop - outer.start)


def indicator(ones: slice, rows: slice) -> Array:
    """Over ``rows``: 1 where they are among ``ones``, and 0 elsewhere."""
    values = np.zeros(size(rows))
    values[within(intersect(ones, rows), rows)] = 1
    return values


def blocks(length: int, step: int) -> Iterator[slice]:
    """Slices of at most ``step`` places that together cover ``length`` places."""
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_dot(first: Array, second: Array) -> Array:
    """The sum over rows of a product, without a temporary; the last axis is kept."""
    return np.matmul(first[..., None, :], second[..., None])[..., 0]


def expit(eta: Array) -> Array:
    """1 / (1 + exp(-eta)), without importing SciPy."""
    odds_against = np.negative(eta)
    with np.errstate(over="ignore"):
        np.exp(odds_against, out=odds_against)
    odds_against += 1
    return np.reciprocal(odds_against, out=odds_against)


def logit(p: Array) -> Array:
    """The log odds, log(p / (1 - p))."""
    return np.log(p / (1 - p))


def tail_sums(values: Array) -> Array:
    """Along the last axis, the sum of what comes after each place."""
    tails = np.zeros(values.shape)
    np.cumsum(values[..., :0:-1], axis=-1, out=tails[..., -2::-1])
    return tails


def accumulate_before(values: Array, operation: np.ufunc = np.add) -> Array:
    """Along the last axis, the sum or product of what comes before each place."""
    result = np.empty(values.shape)
    result[..., :1] = operation.identity
    operation.accumulate(values[..., :-1], axis=-1, out=result[..., 1:])
    return result


def accumulate_lines(values: Array, operation: np.ufunc = np.add) -> Array:
    """Running sums or products along the first axis, in place.

    NumPy accumulates one number at a time, which is ten times slower than a line at a time.
    """
    if values.shape[-1] < _LONG_LINE:
        return operation.accumulate(values, axis=0, out=values)
    for earlier, line in itertools.pairwise(values):
        operation(earlier, line, line)
    return values


def weighted_moments(x: Array, w: Array | None = None) -> tuple[float, float]:
    """The mean sum(w x) / sum(w) and the variance sum(w (x - mean)^2) / sum(w) of a 1-D array.

    Rows where ``x`` or ``w`` is NaN are left out, and both results are NaN if no weight remains.
    Without ``w``, each row counts once.

    The sums are taken about the value of the heaviest row. So a constant has a variance of exactly
    0, and a mean that is far from 0 costs no digits.
    """
    if w is None:
        w = np.ones(len(x))
    total = float(w.sum(dtype=float))
    if total == 0:
        return np.nan, np.nan
    origin = float(x[w.argmax()])
    first = second = 0.0
    for rows in blocks(len(x), CACHED_ROWS):
        distance = np.subtract(x[rows], origin, dtype=float)
        first += float(w[rows].dot(distance))
        second += float(w[rows].dot(np.square(distance, out=distance)))
    if np.isnan(first):
        known = ~(np.isnan(x) | np.isnan(w))
        if not known.all():
            return weighted_moments(x[known], w[known])
    shift = first / total
    return origin + shift, max(second / total - shift * shift, 0.0)


def first_reaching(values: Array, weights: Array | None, levels: Array) -> Array:
    """For each level, the smallest value v such that the values up to v weigh at least that much.

    ``values`` and ``weights`` are (rows,), with ``levels`` of any shape; or they are (replicates,
    rows), with ``levels`` (replicates, ...). The result has the shape of ``levels``. Without
    weights each value weighs 1, so the levels are ranks. A level over the total weight gives the
    largest value.
    """
    if values.ndim > 1:
        lines = [None] * len(values) if weights is None else weights
        return np.array([first_reaching(*line) for line in zip(values, lines, levels, strict=True)])
    # Under half a unit, so that counts in the billions still tell each rank from the next.
    reached = levels - np.minimum(levels * _SUM_ROUNDING, 0.25)
    if weights is None:
        return np.sort(values)[np.clip(np.ceil(reached), 1, len(values)).astype(np.intp) - 1]
    order = np.argsort(values)
    places = np.searchsorted(np.cumsum(weights[order]), reached)
    return values[order[np.minimum(places, len(values) - 1)]]


def interpolated_quantile(values: Array, counts: Array | None, q: float) -> Array:
    """``numpy.quantile`` at ``q`` of the values, each repeated ``counts`` times (or once).

    ``values`` and ``counts`` are (rows,) or (replicates, rows). The last axis is kept, with
    length 1. Counts need not be whole.
    """
    if counts is None:
        counts = np.ones(values.shape)
    place = (counts.sum(axis=-1, keepdims=True) - 1) * q
    below = np.floor(place)
    low, high = np.split(first_reaching(values, counts, below + np.array([0.5, 1.5])), 2, axis=-1)
    return low + (place - below) * (high - low)


@functools.cache
def reuse_memory() -> None:
    """Spare the temporaries of an analysis their page faults, which can be half of its time.

    glibc returns freed memory to the system at once, until it has seen a large block freed. So the
    first analysis frees one, as any work on a large array would. The block is never written to.
    """
    np.empty(31 << 20, dtype=np.uint8)
