"""A well-conditioned basis for a design matrix on the rows of one fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import CACHED_ROWS, Array, blocks

_WELL_CONDITIONED = 1e-5  # least eigenvalue of X'X, relative to the greatest
_NEARLY_COLLINEAR = 1e-6  # residual of a column, relative to its length
_LONG = 200_000  # rows, above which a sample of them may show that nothing needs doing
_SAMPLED_ROWS = 4096  # in one such sample, evenly spaced
_LAST_PART = 32  # another is the last 1 / 32 of the rows, since the target's come last
_REDUNDANT = 1e-9  # residual of a column, relative to its length, that counts as none
_ROUNDING = 2e-14  # relative error of the user's own numbers
# A new row breaks a relation among columns if it misses by this plus so many times the noise.
_LEAST_MISS = 1e-7
_NOISE_MULTIPLE = 1e3


@dataclass(frozen=True)
class Basis:
    """The columns in which a model is fitted, as combinations of its design matrix's columns.

    Attributes:
        transform: (fitted columns, columns), or None if the matrix serves as it is.
        redundant: The columns that earlier ones determine on the fit's rows, which are left out.
        nearly_collinear: The columns that earlier ones almost determine, which are kept.
        relations: For each redundant column, the combination of columns that is 0 on the fit's
            rows, scaled so that rounding keeps it within 1; (redundant, columns).
    """

    transform: Array | None = None
    redundant: tuple[int, ...] = ()
    nearly_collinear: tuple[int, ...] = ()
    relations: Array | None = None

    def apply(self, x: Array) -> Array:
        """A design matrix, (columns, rows), in the fitted columns."""
        return x if self.transform is None else self.transform @ x

    def on_columns(self, coef: Array) -> Array:
        """Coefficients of the fitted columns, as those of the design matrix's columns."""
        return coef if self.transform is None else coef @ self.transform

    def broken(self, x: Array) -> Array:
        """Which rows of ``x`` break each relation, and so have no prediction; (redundant, rows)."""
        if self.relations is None:
            return np.zeros((0, x.shape[1]), dtype=bool)
        return np.abs(self.relations @ x) > 1


def find_basis(x: Array, centres: Array) -> Basis:
    """The basis in which to fit a model to ``x``, (columns, rows).

    Most matrices need nothing. The others are orthonormalized, without redundant columns.
    ``centres`` were subtracted from the columns, whose rounding errors are as large as before.
    """
    return Basis() if _is_well_conditioned(x) else _orthonormal_basis(x, centres)


def _is_well_conditioned(x: Array) -> bool:
    """Whether the least eigenvalue of X'X is large enough beside the greatest."""
    n = x.shape[1]
    if n > _LONG:  # some rows' least eigenvalue bounds that of all, and the trace the greatest
        samples = x[:, :: n // _SAMPLED_ROWS].copy(), x[:, -(n // _LAST_PART) :]
        least = max(np.linalg.eigvalsh(sample @ sample.T)[0] for sample in samples)
        if least > _WELL_CONDITIONED * sum(column @ column for column in x):
            return True
    eigenvalues = np.linalg.eigvalsh(x @ x.T)
    return bool(eigenvalues[0] > _WELL_CONDITIONED * eigenvalues[-1])


def _orthonormal_basis(x: Array, centres: Array) -> Basis:
    """Gram and Schmidt's basis, made in the formula's order so that later terms give way."""
    p, n = x.shape
    r = np.zeros((0, p))  # of the QR decomposition, which has the columns' lengths and angles
    for rows in blocks(n, max(CACHED_ROWS, 8 * p)):
        r = np.asarray(np.linalg.qr(np.vstack([r, x[:, rows].T]), mode="r"))
    r /= np.sqrt(n)
    length = np.linalg.norm(r, axis=0)
    uncentred_length = length + np.abs(centres)
    q = np.zeros((p, len(r)))  # the orthonormal columns so far
    transform = np.zeros((p, p))  # each of them, as a combination of the columns
    redundant, near, relations = [], [], []
    rank = 0
    for j in range(p):
        residual = r[:, j].copy()
        recipe = np.eye(1, p, j)[0]  # the residual, as a combination of the columns
        for _ in range(2):  # the second round removes the first one's rounding
            overlap = q[:rank] @ residual
            residual -= overlap @ q[:rank]
            recipe -= overlap @ transform[:rank]
        unexplained = np.linalg.norm(residual)
        noise = _REDUNDANT * length[j] + _ROUNDING * np.abs(recipe) @ uncentred_length
        if unexplained <= noise:
            redundant.append(j)
            relations.append(recipe / (_LEAST_MISS + _NOISE_MULTIPLE * noise))
            continue
        if unexplained < _NEARLY_COLLINEAR * length[j]:
            near.append(j)
        q[rank], transform[rank] = residual / unexplained, recipe / unexplained
        rank += 1
    stacked = np.array(relations) if relations else None
    return Basis(transform[:rank], tuple(redundant), tuple(near), stacked)
