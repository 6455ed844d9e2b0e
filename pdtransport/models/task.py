"""What a working model is asked to learn, whichever way it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pdtransport.arrays import Array, within
from pdtransport.engine.families import Family
from pdtransport.engine.quantity import Quantity, quantity
from pdtransport.engine.sums import Weights
from pdtransport.errors import listing
from pdtransport.notes import EVERYONE, About
from pdtransport.study.matrices.variables import Matrix

_LEADING = 0.05  # a term is named if its coefficient is at least this share of the largest


@dataclass(frozen=True)
class Task:
    """One regression to be fitted: its columns, response, weights and family, and its names.

    ``Parametric`` fits it by maximum likelihood, and ``CrossFitted`` with a learner.
    """

    role: str  # whose terms it has: a key of ``Study.matrices``
    name: str  # its key in ``Result.models``
    title: str  # its name in a sentence
    matrix: Matrix
    x: Array  # (columns, rows): the matrix on the rows of the fit
    y: Quantity | Array  # (rows,); for the treatment, indicators (1, arms - 1, rows)
    weights: Weights
    family: Family
    people: int  # in the rows of the fit
    offset: Array | None = None  # on the rows of the fit; predictions are without it
    about: About = EVERYONE  # the arm that it is fitted to, if just one, for its notes

    @property
    def rows(self) -> slice:
        """The block of the study's rows that it is fitted to."""
        return self.weights.rows

    @property
    def response(self) -> Array:
        """One value for each row: the outcome, or the number of the level."""
        y = quantity(self.y).value[0]
        return y if y.ndim == 1 else np.arange(1, len(y) + 1) @ y

    def describe(self, flagged: Array, rows: slice, direction: Array) -> str:
        """For a message: the levels whose rows are all flagged, or else the leading terms.

        ``flagged`` is a mask over ``rows``. Levels are named if they explain over half of it.
        """
        for labels in self.matrix.categories:
            codes = labels.codes[within(rows, self.matrix.rows)]
            whole = np.setdiff1d(codes[flagged], codes[~flagged])
            if len(whole) and 2 * np.isin(codes, whole).sum() > flagged.sum() and not flagged.all():
                return f"level {listing(labels.levels[i] for i in whole)} of {labels.name!r}"
        return self.leading_terms(direction)

    def leading_terms(self, direction: Array) -> str:
        """For a message: the terms that matter most in ``direction`` (..., columns)."""
        sizes = np.nan_to_num(np.abs(direction)).reshape(-1, len(self.x)).max(axis=0)
        if self.matrix.intercept and len(sizes) > 1:
            sizes[0] = -1
        order = np.argsort(-sizes, kind="stable")
        return listing(self.matrix.names[j] for j in order if sizes[j] >= _LEADING * sizes.max())


class Model(Protocol):
    """A fitted working model, whether by maximum likelihood or by a learner."""

    task: Task

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        """The mean, or Pr(``level``), with the treatment set to ``arm``: (replicates, rows)."""
