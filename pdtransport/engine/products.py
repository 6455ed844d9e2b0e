"""The matrix products and solutions on which every fit rests."""

from __future__ import annotations

from functools import cache

import numpy as np

from pdtransport.arrays import Array, blocks

_RIDGE = 1e-14  # keeps a resample that lacks a level solvable; it does not move the solution
_LEAST_RIDGE = 1e-100  # for a diagonal entry of exactly 0
_GRAM_ROWS = 4096  # in one product, to stay in the processor's cache
_WIDE = 32  # columns, above which a symmetric product repays its square roots
BLOCK = 1 << 16  # numbers in one block's largest temporary


def linear_predictor(coef: Array, x: Array) -> Array:
    """x'b, from (..., columns) and (columns, rows) to (..., rows)."""
    if len(x) == 1:
        return coef * x[0]
    return (coef.reshape(-1, len(x)) @ x).reshape(*coef.shape[:-1], -1)


@cache
def _pairs(columns: int) -> tuple[Array, Array, Array]:
    """The first and second column of each unordered pair, and a table of the pairs' numbers."""
    first, second = np.triu_indices(columns)
    place = np.empty((columns, columns), dtype=np.intp)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place


def gram(x: Array, w: Array) -> Array:
    """X'WX, from (columns, rows) and (replicates, rows) to (replicates, columns, columns)."""
    p = len(x)
    if len(w) > p:  # one product with the columns' pairwise products serves all replicates
        first, second, place = _pairs(p)
        step = max(256, 8 * BLOCK // len(first))
        pieces = (w[:, b] @ (x[first, b] * x[second, b]).T for b in blocks(x.shape[1], step))
        return np.asarray(sum(pieces))[:, place]
    if len(w) == 1 and x.shape[1] <= _GRAM_ROWS and p <= _WIDE:
        return ((x * w) @ x.T)[None]
    result = np.zeros((len(w), p, p))
    for block in blocks(x.shape[1], _GRAM_ROWS):
        for i, weights in enumerate(w[:, block]):
            if p > _WIDE and weights.min() >= 0:  # a symmetric product is half the work
                scaled = x[:, block] * np.sqrt(weights)
                result[i] += scaled @ scaled.T
            else:
                result[i] += (x[:, block] * weights) @ x[:, block].T
    return result


def information(x: Array, curvature: Array) -> Array:
    """The Hessian, the sum over rows of curvature x x', for each replicate.

    ``curvature`` is weighted, (replicates, predictors, predictors, rows). Each side of the result
    runs over the columns within each predictor.
    """
    replicates, m, _, n = curvature.shape
    if m == 1:
        return gram(x, curvature[:, 0, 0])
    products = gram(x, curvature.reshape(-1, n)).reshape(replicates, m, m, len(x), len(x))
    return products.transpose(0, 1, 3, 2, 4).reshape(replicates, m * len(x), -1)


def ridged(hessian: Array) -> Array:
    """A copy with its diagonal raised by a rounding error, so that it can always be inverted."""
    steady = hessian.copy()
    p = hessian.shape[-1]
    diagonal = steady.reshape(*hessian.shape[:-2], p * p)[..., :: p + 1]
    diagonal += _RIDGE * np.abs(diagonal) + _LEAST_RIDGE
    return steady


def inverse_times(hessian: Array, vector: Array, inverse: Array | None = None) -> Array:
    """H^-1 v, along the last axis of ``vector``. ``inverse`` is that of ``ridged(H)``, if known.

    One round of refinement takes the ridge's effect out again.
    """
    if inverse is None:
        inverse = np.linalg.inv(ridged(hessian))
    v = vector[..., None]
    first = inverse @ v
    return (first + inverse @ (v - hessian @ first))[..., 0]
