"""What deleting a row or a group of rows would do to a model, found without refitting it."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.engine.sums import LEAST_SLACK

_CHUNK = 1 << 21  # numbers in the largest temporary


def deleted_scores(
    x: Array,
    scores: Array,
    curvature: Array,
    hessian: Array,
    units: Array | None,
    copies: Array | None = None,
) -> Array:
    """The weighted scores, each as the fit without its row or unit would see it.

    For the rows of unit g, with the scores r and curvatures W, that is r + W X (H - H_g)^-1 X'r,
    the correction of Mancl and DeRouen (2001). H is the ``hessian``, and H_g the unit's term in it.
    For one row of a GLM it is r / (1 - leverage).

    ``x`` is (columns, rows), ``scores`` and the result are (predictors, rows), and ``curvature`` is
    (predictors, predictors, rows). ``units`` numbers each row's unit, unless each is its own. Of a
    row that stands for several ``copies``, one is deleted.
    """
    m, n = scores.shape
    p = len(x)
    result = scores.copy()
    deleted_share = np.ones(n) if copies is None else 1 / copies
    if units is None and m == 1:
        inverse = np.linalg.inv(hessian)
        for rows in blocks(n, _CHUNK // p):
            leverage = np.einsum("pn,pn->n", inverse @ x[:, rows], x[:, rows])
            leverage *= curvature[0, 0, rows]
            result[0, rows] /= np.maximum(1 - leverage * deleted_share[rows], LEAST_SLACK)
        return result
    order = np.arange(n) if units is None else np.argsort(units, kind="stable")
    counts = np.ones(n, dtype=int) if units is None else np.bincount(units)
    starts = np.cumsum(counts) - counts
    for length in np.unique(counts[counts > 0]):  # groups of one size go through together
        members = order[starts[counts == length][:, None] + np.arange(length)]
        for chunk in blocks(len(members), max(1, _CHUNK // (m * m * p * (p + length)))):
            # In the sums, g is a group, s its member, p a column, and a and b are predictors.
            group = members[chunk]
            share = deleted_share[group[:, :1, None]]
            z = x[:, group].transpose(1, 0, 2)
            weighted = np.einsum("abgs,gps->gabps", curvature[:, :, group], z)
            products = weighted @ z.transpose(0, 2, 1)[:, None, None]
            group_hessian = products.transpose(0, 1, 3, 2, 4).reshape(len(group), m * p, m * p)
            without_group = hessian * (1 + LEAST_SLACK) - group_hessian * share
            gradient = np.einsum("ags,gps->gap", scores[:, group], z).reshape(len(group), -1, 1)
            move = np.linalg.solve(without_group, gradient * share).reshape(len(group), m, p)
            result[:, group] += np.einsum("gabps,gbp->ags", weighted, move)
    return result
