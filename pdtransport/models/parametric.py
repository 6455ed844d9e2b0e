"""A working model fitted by maximum likelihood: never returned unconverged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.basis import Basis, find_basis
from pdtransport.engine.families import Gaussian
from pdtransport.engine.newton import SETTLED
from pdtransport.engine.products import linear_predictor
from pdtransport.engine.quantity import Quantity, quantity
from pdtransport.engine.regression import Regression, as_response, predict
from pdtransport.errors import TransportError, counted, listing
from pdtransport.models.runs import Run
from pdtransport.models.task import Task
from pdtransport.notes import Notes

# A row runs to infinity with the coefficients if Newton's last step moves its predictor this far.
DRIFT = 0.02
# Risks are bounded, so deleting a row moves them less than the linear step says. The whole leverage
# correction over-covers in simulation (docs/methods.md, "Variance").
_RISK_CORRECTION = 0.5


class Fitted(NamedTuple):
    """What the bootstrap keeps of the full fit: its columns, and where to start."""

    basis: Basis
    coef: Array


class Parametric:
    """A generalized linear model, fitted to a task when it is made.

    Its coefficients b solve sum(w x score(x'b + offset, y)) + target_means = 0, on a basis of the
    task's columns that leaves out redundant ones. They have the shape (replicates, predictors,
    basis columns). A fit that fails is an error on the data, and NaN in a resample.
    """

    def __init__(
        self,
        task: Task,
        run: Run,
        earlier: Fitted | None = None,
        target_means: Quantity | None = None,
    ) -> None:
        """Fit the model, with the basis and the start of ``earlier`` if that is given.

        ``target_means`` (replicates, columns) is the target's means in a calibration, whose caller
        then judges whether the fit succeeded.
        """
        self.task = task
        self.run = run
        earlier = earlier or run.start(task.name)
        self.basis = earlier.basis if earlier else self._find_basis()
        x = self.basis.apply(task.x)
        transform = self.basis.transform
        if target_means is not None and transform is not None:
            target_means = target_means.times(transform.T)
        start = earlier.coef if earlier else self._start(x, calibrating=target_means is not None)
        self.regression = self._regress(x, start, target_means)
        if target_means is None and self.failed.any():
            self.refuse(self.failed, self._failure)
        run.record(task.name, self.fitted)

    def _regress(self, x: Array, start: Array, target_means: Quantity | None) -> Regression:
        task = self.task
        offset = None if task.offset is None else Quantity(task.offset)
        regression = Regression(task.family, x, task.y, task.weights, start, offset, target_means)
        if task.role == "outcome" and task.family.support == (0.0, 1.0):
            regression.equations.correction = _RISK_CORRECTION
        return regression

    @property
    def failed(self) -> Array:
        """(replicates,): where the fit did not converge, or was refused."""
        return np.isnan(self.regression.coef.value[:, 0, 0])

    def refuse(self, replicates: Array | int, error: Callable[[], TransportError]) -> None:
        """Reject the fit: an error on the data, and NaN coefficients in resamples."""
        self.run.refuse(self.regression.coef.value, replicates, error)

    @property
    def fitted(self) -> Fitted:
        return Fitted(self.basis, self.regression.coef.value)

    def linear(self, rows: slice, arm: int) -> tuple[Quantity, Array]:
        """Coefficients and columns whose product is the linear predictor of ``rows`` under ``arm``.

        The columns are the matrix's own stored ones, so that nothing is copied.
        """
        coef, matrix = self.regression.coef, self.task.matrix
        for transform in (self.basis.transform, None if matrix.mix is None else matrix.mix[arm]):
            if transform is not None:
                coef = coef.times(transform)
        return coef, matrix.stored(rows, arm)

    def predict(self, rows: slice, arm: int = 0, level: int = 1) -> Quantity:
        """The mean, or Pr(``level``), with the treatment set to ``arm``: (replicates, rows)."""
        return predict(self.task.family, *self.linear(rows, arm), level)

    def unknown(self, rows: slice, arm: int) -> Array:
        """The rows that the fit says nothing about, such as those with a level new to it."""
        if not self.basis.redundant:
            return np.zeros(size(rows), dtype=bool)
        return np.asarray(self.basis.broken(self.task.matrix.on(rows, arm)).any(axis=0))

    def runaways(self) -> Iterator[tuple[int, Array]]:
        """Replicates whose coefficients may run to infinity, each with their direction.

        The direction is Newton's last step, on the task's columns: (predictors, columns).
        """
        if self.task.family.separable:
            step, coef = self.regression.solution.step, self.regression.coef.value
            moving = (np.abs(step).max(axis=(1, 2)) > SETTLED) & np.isfinite(coef[:, 0, 0])
            for replicate in np.flatnonzero(moving):
                yield int(replicate), self.basis.on_columns(step[replicate])

    def vanishing(self, direction: Array) -> Array:
        """(levels, rows of the fit): the probabilities that run to 0 along a runaway direction."""
        x = self.task.x
        drift = np.vstack([np.zeros(x.shape[1]), linear_predictor(direction, x)])
        return drift < drift.max(axis=0) - DRIFT

    def _find_basis(self) -> Basis:
        task, title = self.task, self.task.title
        basis = find_basis(task.x, task.matrix.center / task.matrix.scale)
        p, n = len(task.x), task.people
        if n <= p - len(basis.redundant):
            remedy = ""
            if task.role == "outcome" and not task.matrix.spans_arms:
                remedy = ", or pool the arms by adding the treatment to the formula"
            raise TransportError(
                f"The {title} has {counted(p, 'term')} but only {counted(n, 'row')}. Use fewer "
                f"terms than {listing(task.matrix.names[task.matrix.intercept :])}{remedy}."
            )
        if len(basis.redundant) == p:
            raise TransportError(f"Every term of the {title} is 0. Give it an intercept.")
        return basis

    def report_basis(self, notes: Notes) -> None:
        """Note the terms that were left out as redundant, or kept though nearly collinear."""
        task, names = self.task, self.task.matrix.names
        if self.basis.redundant:
            notes.add(
                "redundant_terms",
                "The {model} leaves out {terms:list}: constant, or redundant given the other "
                "terms.",
                task.about,
                model=task.title,
                terms=tuple(names[j] for j in self.basis.redundant),
            )
        if self.basis.nearly_collinear:
            notes.add(
                "nearly_collinear",
                "The {model} keeps {terms:list}, although nearly collinear with other terms.",
                task.about,
                model=task.title,
                terms=tuple(names[j] for j in self.basis.nearly_collinear),
            )

    def _start(self, x: Array, calibrating: bool) -> Array:
        """The coefficients (1, predictors, columns) of the best constant prediction."""
        task = self.task
        y, w = as_response(quantity(task.y)), task.weights.values.value
        level = -np.log(w.sum(keepdims=True)[0]) if calibrating else task.family.start(y, w)
        if task.offset is not None:
            level -= np.log(w[0] @ np.exp(task.offset) / w.sum())
        if not task.matrix.intercept:
            constant = np.linalg.solve(x @ x.T, x.sum(axis=1))
        else:  # the first column of any basis is the constant
            constant = np.eye(1, len(x))[0] / x[0, 0]
        return np.asarray(level[:, None] * constant)[None]

    def _failure(self) -> TransportError:
        """The error that says why the fit to the data failed."""
        task, solution = self.task, self.regression.solution
        terms = task.leading_terms(self.basis.on_columns(solution.step[0]))
        y = quantity(task.y).value
        if y.min() == y.max():
            return TransportError(
                f"The {task.title} cannot be fitted: its response is {y.min():g} in every row. "
                "Give it an intercept, or use a weighting estimator."
            )
        if not solution.collapsed[0]:
            return TransportError(
                f"The {task.title} did not converge, mainly in {terms}; they may separate the "
                "rows. Remove or coarsen those terms, or choose another family."
            )
        groups = {"participation": "trial and target", "treatment": "the arms"}
        return TransportError(
            f"The {task.title} cannot be fitted: there is complete separation of "
            f"{groups.get(task.role, 'its responses')} by {terms}. Restrict the data to where "
            "they overlap, or remove or coarsen those terms."
        )


class Certain(Parametric):
    """The limit of a model whose responses are all at one end of their range, as with no events.

    Its likelihood has no maximum, but every prediction tends to the one value that was seen, which
    least squares gives. ``family`` is the one that was asked for.
    """

    def __init__(self, task: Task, run: Run) -> None:
        self.family = task.family
        super().__init__(replace(task, family=Gaussian(), offset=None), run)


def moves(direction: Array, x: Array) -> Array:
    """A mask of the rows of ``x`` (columns, rows) that run to infinity along ``direction``."""
    return np.abs(linear_predictor(direction, x)).max(axis=0) > DRIFT
