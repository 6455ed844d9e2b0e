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


def size(rows: slice) -> int:
    return rows.stop - rows.start


def intersect(first: slice, second: slice) -> slice:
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
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_dot(first: Array, second: Array) -> Array:
    """The sum over rows of a product, without a temporary; the last axis is kept."""
    return np.matmul(first[..., None, :], second[..., None])[..., 0]


def expit(eta: Array) -> Array:
    odds_against = np.negative(eta)
    with np.errstate(over="ignore"):
        np.exp(odds_against, out=odds_against)
    odds_against += 1
    return np.reciprocal(odds_against, out=odds_against)


def logit(p: Array) -> Array:
    return np.log(p / (1 - p))


def tail_sums(values: Array) -> Array:
    """Along the last axis, the sum of what comes after each place."""
    tails = np.zeros(values.shape)
    np.cumsum(values[..., :0:-1], axis=-1, out=tails[..., -2::-1])
    return tails


def before(values: Array, operation: np.ufunc = np.add) -> Array:
    """Along the last axis, the sum or product of what comes before each place."""
    result = np.empty(values.shape)
    result[..., :1] = operation.identity
    operation.accumulate(values[..., :-1], axis=-1, out=result[..., 1:])
    return result


def down(values: Array, operation: np.ufunc = np.add) -> Array:
    """Running sums or products along the first axis, in place.

    NumPy's own work on one number at a time, which is ten times slower than on a line of them.
    """
    if values.shape[-1] < 128:
        return operation.accumulate(values, axis=0, out=values)
    for earlier, line in itertools.pairwise(values):
        operation(earlier, line, line)
    return values


@functools.cache
def reuse_memory() -> None:
    """Spare the temporaries of an analysis their page faults, which can be half of its time.

    glibc returns freed memory to the system at once, until it has seen a large block freed. So the
    first analysis frees one, as any work on a large array would. The block is never written to.
    """
    np.empty(31 << 20, dtype=np.uint8)
