"""What a working model is asked to learn, whichever way it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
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
_DECIMALS = 10  # beyond these, a value that was standardized and restored is only rounding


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
    # The rows whose arm and subgroup all have one response, which has a warning of its own.
    in_constant_cell: Array | bool = False

    @property
    def rows(self) -> slice:
        """The block of the study's rows that it is fitted to."""
        return self.weights.rows

    @property
    def response(self) -> Array:
        """One value for each row: the outcome, or the number of the level."""
        y = quantity(self.y).value[0]
        return y if y.ndim == 1 else np.arange(1, len(y) + 1) @ y

    def among(self, members: Array, who: str) -> Task:
        """The task for the rows in the mask ``members``, which its name and title call ``who``.

        The other rows get the weight 0, and a member's columns, so that they add no direction.
        """
        return replace(
            self,
            name=f"{self.name} in {who}",
            title=f"{self.title} in {who}",
            x=np.where(members, self.x, self.x[:, [members.argmax()]]),
            weights=self.weights * members,
        )

    @property
    def is_certain(self) -> bool:
        """Whether every response is at the same end of the family's range, as with no events."""
        y = self.response
        return bool(self.matrix.intercept and y[0] in self.family.support and (y == y[0]).all())

    def describe(self, flagged: Array, rows: slice, direction: Array) -> str:
        """For a message: the levels or values that mark the flagged rows, or the leading terms.

        ``flagged`` is a mask over ``rows``. Levels are named if they explain over half of it.
        """
        if flagged.all():
            return self.leading_terms(direction)
        for labels in self.matrix.categories:
            codes = labels.codes[within(rows, self.matrix.rows)]
            whole = np.setdiff1d(codes[flagged], codes[~flagged])
            if len(whole) and 2 * np.isin(codes, whole).sum() > flagged.sum():
                return f"level {listing(labels.levels[i] for i in whole)} of {labels.name!r}"
        marks = self._marking_values(flagged, direction) if rows == self.rows else []
        return " or ".join(marks) or self.leading_terms(direction)

    def _marking_values(self, flagged: Array, direction: Array) -> list[str]:
        """A phrase for each leading column in which only flagged rows depart from one value."""
        marks = []
        for j in self._leading(direction):
            values = self.x[j] * self.matrix.scale[j] + self.matrix.center[j]
            usual = np.unique(values[~flagged])
            departures = np.setdiff1d(values[flagged], usual)
            if len(usual) == 1 and len(departures):
                name = self.matrix.names[j]
                if len(departures) == 1:
                    marks.append(f"{name!r} = {_plain(departures[0])}")
                else:
                    marks.append(f"{name!r} other than {_plain(usual[0])}")
        return marks

    def leading_terms(self, direction: Array) -> str:
        """For a message: the terms that matter most in ``direction`` (..., columns)."""
        return listing(self.matrix.names[j] for j in self._leading(direction))

    def _leading(self, direction: Array) -> list[int]:
        """The columns that matter most in ``direction``, the largest first."""
        sizes = np.nan_to_num(np.abs(direction)).reshape(-1, len(self.x)).max(axis=0)
        if self.matrix.intercept and len(sizes) > 1:
            sizes[0] = -1
        order = np.argsort(-sizes, kind="stable")
        return [j for j in order.tolist() if sizes[j] >= _LEADING * sizes.max()]


def _plain(value: float) -> str:
    """A value in the user's units, without the rounding error of having been standardized."""
    return f"{round(value, _DECIMALS) + 0.0:g}"


class Model(Protocol):
    """A fitted working model, whether by maximum likelihood or by a learner."""

    task: Task

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        """The mean, or Pr(``level``), with the treatment set to ``arm``: (replicates, rows)."""
