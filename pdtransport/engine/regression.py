"""A fitted regression whose coefficients are a quantity: its part of the stacked sandwich."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdtransport.arrays import CACHED_ROWS, Array, blocks
from pdtransport.engine.families import Family
from pdtransport.engine.leverage import deleted_scores
from pdtransport.engine.newton import Problem, piloted, solve
from pdtransport.engine.products import information, inverse_times, linear_predictor, ridged
from pdtransport.engine.quantity import Deletion, Quantity, RowTerm, quantity
from pdtransport.engine.sums import Weights


class Equations:
    """A regression's estimating equations, sum(w x score) = 0, at their solution ``coef``.

    Everything is computed when first needed, and only for the fit itself, not for replicates.
    ``rows`` are the study's rows to which the model was fitted.
    """

    def __init__(self, problem: Problem, coef: Array, rows: slice) -> None:
        self.problem = problem
        self.coef = coef
        self.rows = rows
        self.correction = 1.0  # the share of the leverage correction that "small_sample" applies
        self._deleted: Array | None = None

    @cached_property
    def _scores_and_hessian(self) -> tuple[Array, Array]:
        """The rows' scores, and the Hessian H = sum(w curvature x x'), from one pass."""
        problem = self.problem
        scores = np.empty((1, problem.family.predictors, problem.x.shape[1]))
        hessian = np.zeros((self.coef.size, self.coef.size))
        for rows in blocks(scores.shape[-1], CACHED_ROWS):
            terms = problem.family.terms(problem.eta(self.coef, rows), problem.y[..., rows])
            scores[..., rows] = terms.score
            curvature = terms.curvature * problem.w[:, None, None, rows]
            hessian += information(problem.x[:, rows], curvature)[0]
        return scores, hessian

    @property
    def scores(self) -> Array:
        """Each row's unweighted score, such as y - mean; (1, predictors, rows)."""
        return self._scores_and_hessian[0]

    @property
    def _hessian(self) -> Array:
        return self._scores_and_hessian[1]

    @property
    def curvature(self) -> Array:
        """w times each row's curvature, (predictors, predictors, rows)."""
        problem = self.problem
        return problem.family.terms(problem.eta(self.coef), problem.y).curvature[0] * problem.w

    def direction(self, d: Array) -> Array:
        """H^-1 d, the pull from the coefficients to sum(w x score); shaped as ``d`` is."""
        return inverse_times(self._hessian, d.reshape(len(d), -1), self._inverse).reshape(d.shape)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(ridged(self._hessian))

    def deleted_scores(self, deletion: Deletion) -> Array:
        """w score for each row, corrected for its unit's leverage; (1, predictors, rows)."""
        if self._deleted is None:
            plain = self.scores * self.problem.w
            hessian = ridged(self._hessian)
            deleted = deleted_scores(
                self.problem.x, plain[0], self.curvature, hessian, *deletion.on(self.rows)
            )
            self._deleted = plain + self.correction * (deleted - plain)
        return self._deleted

    def by_weight(self, d: Array) -> Array:
        """The pull to the weights, score x' H^-1 d. ``d`` comes with x' H^-1 already applied."""
        return np.einsum("bmn,bmn->bn", d, self.scores)

    def part(self, d: Array, deletion: Deletion | None) -> Array:
        """This model's term of each row's influence value, w score x' H^-1 d; (lines, rows).

        ``d`` comes with x' H^-1 already applied, as (lines, predictors, rows).
        """
        if deletion is not None:
            return np.einsum("bmn,bmn->bn", d, self.deleted_scores(deletion))
        values = self.by_weight(d)
        values *= self.problem.w
        return values


class Regression:
    """The solution of sum(w x score(x'beta + offset, y)) + target_means = 0.

    The weights, the offset, calibration's target means and a linear model's response may themselves
    be estimated; the derivative passes on to each. ``x`` is (columns, rows), and ``start`` and the
    quantity ``coef`` are (replicates, predictors, columns).
    """

    def __init__(
        self,
        family: Family,
        x: Array,
        y: Quantity | Array,
        weights: Weights,
        start: Array,
        offset: Quantity | None = None,
        target_means: Quantity | None = None,
    ) -> None:
        response = quantity(y)
        problem = Problem(
            family,
            x,
            as_response(response),
            weights.values.value,
            None if offset is None else offset.value,
            None if target_means is None else target_means.value,
        )
        self.solution = solve(*piloted(problem, start))
        equations = self.equations = Equations(problem, self.solution.coef, weights.rows)

        # The coefficients move by H^-1 times any change in the scores' sum, which here is 0.
        scores = Quantity(
            0.0,
            [
                (weights.values, equations.by_weight),
                (response, lambda d: d[:, 0] * problem.w),
                (quantity(offset or 0.0), lambda d: -d[:, 0] * equations.curvature[0]),
            ],
            RowTerm(weights.rows, equations.part),
        )
        self.coef = Quantity(
            self.solution.coef,
            [
                (scores, lambda d: linear_predictor(equations.direction(d), x)),
                (quantity(target_means or 0.0), lambda d: equations.direction(d)[:, 0]),
            ],
            held_as="models",
            sums_up=weights.rows,
        )


def as_response(y: Quantity) -> Array:
    """A response in the shape that families take, (replicates, predictors, rows)."""
    return y.value if y.value.ndim == 3 else y.value[:, None]


def predict(
    family: Family, coef: Quantity, x: Array, level: int = 1, offset: Quantity | None = None
) -> Quantity:
    """The fitted mean, or the fitted probability of ``level``, on the rows of ``x``."""
    eta = linear_predictor(coef.value, x)
    if offset is not None:
        eta += offset.value[:, None]
    mean = family.mean(eta, level)

    def by_eta(d: Array) -> Array:
        return d[:, None] if family.linear else d[:, None] * family.slope(eta, mean, level)

    return Quantity(
        mean,
        [(coef, lambda d: by_eta(d) @ x.T), (quantity(offset or 0.0), lambda d: by_eta(d)[:, 0])],
    )
