"""Shares of rows that reproduce a table's entries exactly, and how they move with its error.

The *deviations* F are each entry's value in each row, less the table's mean of it. The *directions*
Z, one for each entry, are those along which the shares t are tilted. Both are (entries, rows).
"""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array

EXACT = 1e-7  # the mean deviation that is accepted, in entries whose SD is near 1
_SOLVER_TOLERANCE = 1e-14
_MOST_EVALUATIONS = 200  # a share of 0 is a limit, which takes some dozens
_REDUNDANT = 1e-10  # a singular value under this share of the largest counts as 0


def tilted_shares(start: Array, deviations: Array, directions: Array) -> Array:
    """t, in proportion to ``start`` exp(Z'lambda), with sum(t F) = 0 or as near as can be."""
    from scipy.optimize import least_squares
    from scipy.special import softmax

    def shares(coef: Array) -> Array:
        return np.asarray(softmax(np.log(start) + coef @ directions))

    if not len(deviations):
        return start / start.sum()
    solution = least_squares(
        lambda coef: deviations @ shares(coef),
        np.zeros(len(deviations)),
        lambda coef: _jacobian(shares(coef), deviations, directions),
        method="lm",
        x_scale=1.0,
        ftol=_SOLVER_TOLERANCE,
        xtol=_SOLVER_TOLERANCE,
        gtol=_SOLVER_TOLERANCE,
        max_nfev=_MOST_EVALUATIONS,
    )
    return shares(solution.x)


def _jacobian(shares: Array, deviations: Array, directions: Array) -> Array:
    """J = the covariance of F with Z under the shares: the derivative of sum(t F) in lambda."""
    return np.asarray((deviations * shares) @ (directions - (directions @ shares)[:, None]).T)


def share_slopes(shares: Array, deviations: Array, directions: Array, people: int | None) -> Array:
    """The change in t for each of a table's independent errors of variance 1: (entries, rows).

    The means of F in so many ``people`` have the covariance sum(t F F') / people. With R its
    symmetric root, their error is R e for independent e. That moves lambda by J^-1 R e, and so t by
    t Z' J^-1 R e, with Z centred. A table without a number of people has no error.
    """
    if people is None or not len(deviations):
        return np.zeros(deviations.shape)
    vectors, sizes, _ = np.linalg.svd(deviations * np.sqrt(shares / people), full_matrices=False)
    root = vectors * sizes @ vectors.T
    inverse = np.linalg.pinv(_jacobian(shares, deviations, directions), _REDUNDANT)
    centred = directions - (directions @ shares)[:, None]
    return np.asarray(root @ inverse.T @ centred * shares)
