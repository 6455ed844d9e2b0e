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
from pdtransport.study.matrices.variables import Matrix


@dataclass(frozen=True)
class Task:
    role: str
    name: str  # its key in ``Result.models``
    title: str  # its name in a sentence
    matrix: Matrix
    x: Array  # the matrix on the rows of the fit
    y: Quantity | Array
    weights: Weights
    family: Family
    people: int  # in the rows of the fit
    offset: Array | None = None  # on the rows of the fit; predictions are without it

    @property
    def rows(self) -> slice:
        return self.weights.rows

    @property
    def response(self) -> Array:
        """One value for each row: the outcome, or the number of the level."""
        y = quantity(self.y).value[0]
        return y if y.ndim == 1 else np.arange(1, len(y) + 1) @ y

    def describe(self, flagged: Array, rows: slice, direction: Array) -> str:
        """Name the levels whose rows are all flagged, or else the terms in a direction."""
        for labels in self.matrix.categories:
            codes = labels.codes[within(rows, self.matrix.rows)]
            whole = np.setdiff1d(codes[flagged], codes[~flagged])
            if len(whole) and 2 * np.isin(codes, whole).sum() > flagged.sum() and not flagged.all():
                return f"level {listing(labels.levels[i] for i in whole)} of {labels.name!r}"
        return self.leading_terms(direction)

    def leading_terms(self, direction: Array) -> str:
        sizes = np.nan_to_num(np.abs(direction)).reshape(-1, len(self.x)).max(axis=0)
        if self.matrix.intercept and len(sizes) > 1:
            sizes[0] = -1
        order = np.argsort(-sizes, kind="stable")
        return listing(self.matrix.names[j] for j in order if sizes[j] >= 0.05 * sizes.max())


class Model(Protocol):
    task: Task

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        """The mean, or the probability of ``level``, with the treatment set to ``arm``."""
