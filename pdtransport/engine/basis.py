"""A well-conditioned basis for a design matrix on the rows of one fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array, blocks

_WELL_CONDITIONED = 1e-5  # least eigenvalue of X'X, relative to the greatest
_NEARLY_COLLINEAR = 1e-6  # residual of a column, relative to its length
_LONG = 200_000  # rows
_REDUNDANT = 1e-9
_ROUNDING = 2e-14  # relative error of the user's own numbers


@dataclass(frozen=True)
class Basis:
    """``transform`` takes the matrix's columns to the fit's; None leaves them as they are."""

    transform: Array | None = None
    redundant: tuple[int, ...] = ()
    nearly_collinear: tuple[int, ...] = ()
    relations: Array | None = None  # for each redundant column, what is 0 within 1 on these rows

    def apply(self, x: Array) -> Array:
        return x if self.transform is None else self.transform @ x

    def on_columns(self, coef: Array) -> Array:
        return coef if self.transform is None else coef @ self.transform

    def broken(self, x: Array) -> Array:
        """For each redundant column and row of ``x``, whether the fit says nothing about it."""
        if self.relations is None:
            return np.zeros((0, x.shape[1]), dtype=bool)
        return np.abs(self.relations @ x) > 1


def find_basis(x: Array, centres: Array) -> Basis:
    """Most matrices need nothing. The others are orthonormalized, without redundant columns.

    ``centres`` were subtracted from the columns, whose rounding errors are as large as before.
    """
    p, n = x.shape
    if n > _LONG:  # some rows' least eigenvalue bounds that of all, and the trace the greatest
        some = x[:, :: n // 4096].copy(), x[:, -(n // 32) :]
        least = max(np.linalg.eigvalsh(part @ part.T)[0] for part in some)
        if least > _WELL_CONDITIONED * sum(column @ column for column in x):
            return Basis()
    eigenvalues = np.linalg.eigvalsh(x @ x.T)
    if eigenvalues[0] > _WELL_CONDITIONED * eigenvalues[-1]:
        return Basis()
    r = np.zeros((0, p))
    for rows in blocks(n, max(8192, 8 * p)):
        r = np.asarray(np.linalg.qr(np.vstack([r, x[:, rows].T]), mode="r"))
    r /= np.sqrt(n)
    length = np.linalg.norm(r, axis=0)
    own_units = length + np.abs(centres)
    q, transform = np.zeros((p, len(r))), np.zeros((p, p))
    redundant, near, relations = [], [], []
    rank = 0
    for j in range(p):  # Gram-Schmidt in the formula's order, so that later terms give way
        residual, recipe = r[:, j].copy(), np.eye(1, p, j)[0]
        for _ in range(2):
            overlap = q[:rank] @ residual
            residual -= overlap @ q[:rank]
            recipe -= overlap @ transform[:rank]
        left = np.linalg.norm(residual)
        noise = _REDUNDANT * length[j] + _ROUNDING * np.abs(recipe) @ own_units
        if left <= noise:
            redundant.append(j)
            relations.append(recipe / (1e-7 + 1e3 * noise))
            continue
        if left < _NEARLY_COLLINEAR * length[j]:
            near.append(j)
        q[rank], transform[rank] = residual / left, recipe / left
        rank += 1
    found = np.array(relations) if relations else None
    return Basis(transform[:rank], tuple(redundant), tuple(near), found)
