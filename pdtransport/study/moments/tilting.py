"""Shares of rows that reproduce a table's entries exactly, and how they move with its error.

F are the entries' values in each row, less the table's means of them. Z are the *directions*, one
for each entry, along which the shares t are tilted. Both are (entries, rows).
"""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array

EXACT = 1e-7  # the gap from the table that is accepted, in entries whose SD is near 1
_SOLVER_TOLERANCE = 1e-14
_MOST_EVALUATIONS = 200  # a share of 0 is a limit, which takes some dozens
_REDUNDANT = 1e-10  # a singular value under this share of the largest counts as 0


def tilted_shares(start: Array, gaps: Array, directions: Array) -> Array:
    """t, in proportion to ``start`` exp(Z'lambda), with sum(t F) = 0 or as near as can be."""
    from scipy.optimize import least_squares
    from scipy.special import softmax

    def shares(coef: Array) -> Array:
        return np.asarray(softmax(np.log(start) + coef @ directions))

    if not len(gaps):
        return start / start.sum()
    solution = least_squares(
        lambda coef: gaps @ shares(coef),
        np.zeros(len(gaps)),
        lambda coef: _jacobian(shares(coef), gaps, directions),
        method="lm",
        x_scale=1.0,
        ftol=_SOLVER_TOLERANCE,
        xtol=_SOLVER_TOLERANCE,
        gtol=_SOLVER_TOLERANCE,
        max_nfev=_MOST_EVALUATIONS,
    )
    return shares(solution.x)


def _jacobian(shares: Array, gaps: Array, directions: Array) -> Array:
    """J = the covariance of F with Z under the shares: the derivative of sum(t F) in lambda."""
    return np.asarray((gaps * shares) @ (directions - (directions @ shares)[:, None]).T)


def share_slopes(shares: Array, gaps: Array, directions: Array, people: int | None) -> Array:
    """The change in t for each of a table's independent errors of variance 1: (entries, rows).

    The means of F in so many ``people`` have the covariance R R = sum(t F F') / people. An error d
    in them moves lambda by J^-1 d, and t by t Z' J^-1 d, with Z centred.
    """
    if people is None or not len(gaps):
        return np.zeros(gaps.shape)
    vectors, sizes, _ = np.linalg.svd(gaps * np.sqrt(shares / people), full_matrices=False)
    root = vectors * sizes @ vectors.T
    inverse = np.linalg.pinv(_jacobian(shares, gaps, directions), _REDUNDANT)
    centred = directions - (directions @ shares)[:, None]
    return np.asarray(root @ inverse.T @ centred * shares)
