"""Chained equations on one group of rows. Every imputed value is a copy of an observed one.

A number is its prediction plus the residual of a row with a like prediction, moved to the nearest
observed value. A category is drawn from a multinomial logistic model.
Both draw their coefficients first, so that the imputations differ as much as Rubin's rules need.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Logistic, Multinomial
from pdtransport.engine.newton import Problem, solve
from pdtransport.engine.products import linear_predictor

_DONORS, _TIED = 20, 5  # with fewer donors, the same few residuals serve every far-out row
_PRIOR = 1 / 2.5**2  # the precision of each log odds ratio, which keeps separation finite
_RIDGE = 1e-6


@dataclass(frozen=True)
class ChainColumn:
    """On the rows of one group."""

    values: Array  # numbers, or codes from 0; anything where missing
    missing: Array
    categorical: bool

    @property
    def width(self) -> int:
        return int(self.values[~self.missing].max()) if self.categorical else 1

    def columns(self) -> Array:
        """As predictors, (columns, rows)."""
        if self.categorical:
            return (self.values == np.arange(1, self.width + 1)[:, None]).astype(float)
        known = self.values[~self.missing]
        return ((self.values - known.mean()) / (known.std() or 1))[None]


@dataclass(frozen=True)
class _Penalized:
    problem: Problem
    shape = (1, False, 1.0)

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        loss, gradient, hessian, mass = self.problem.evaluate(coef, active)
        precision = np.full(coef.shape, _PRIOR)
        precision[..., 0] = _RIDGE
        pull = (precision * coef).reshape(1, -1)
        return (
            loss + pull @ coef.ravel() / 2,
            gradient - pull,
            hessian + np.diag(precision.ravel()),
            mass,
        )


class _Step:
    """Imputes one variable, given the present values of the others."""

    def __init__(self, variable: ChainColumn, own: slice, width: int) -> None:
        self.variable, self.own, self.coded = variable, own, variable.columns()
        self.known, self.unknown = (
            np.flatnonzero(~variable.missing),
            np.flatnonzero(variable.missing),
        )
        self.others = np.delete(np.arange(width), own)
        self.y = self.coded[:, self.known]
        self.coef = np.zeros((1, len(self.y), len(self.others)))

    def donors(self, x: Array, rng: np.random.Generator) -> Array:
        if not len(self.y):  # one level
            return self.known[np.zeros(len(self.unknown), dtype=int)]
        known, unknown = (x.take(rows, axis=1)[self.others] for rows in (self.known, self.unknown))
        draw = self._by_level if self.variable.categorical else self._by_matching
        return self.known[draw(known, unknown, rng)]

    def _by_matching(self, known: Array, unknown: Array, rng: np.random.Generator) -> Array:
        (p, n), y = known.shape, self.y[0]
        root = np.linalg.inv(np.linalg.cholesky(known @ known.T + _RIDGE * n * np.eye(p)))
        coef = root.T @ (root @ (known @ y))
        fitted = (coef @ known).round(10)  # ties must fall alike on every machine
        sigma = np.sqrt(np.square(y - fitted).sum() / rng.chisquare(max(n - p, 1)))
        wanted = (coef + sigma * rng.standard_normal(p) @ root) @ unknown
        order = np.argsort(fitted, kind="stable")
        ranked, k = fitted[order], min(_DONORS, max(n // 10, _TIED), n)
        start = np.clip(np.searchsorted(ranked, wanted) - k, 0, max(n - 2 * k, 0))
        window = start[:, None] + np.arange(min(2 * k, n))
        nearest = np.argsort(np.abs(ranked[window] - wanted[:, None]), axis=1, kind="stable")
        place = start + nearest[np.arange(len(start)), rng.integers(k, size=len(start))]
        apart = np.diff(ranked) > 2e-10
        if not apart.all():
            # Rows with the same predictors are equally near; a Bayesian bootstrap chooses one.
            # That already draws their mean, so the drawn coefficients must not add to it.
            cell, shares = np.append(0, np.cumsum(apart)), rng.standard_exponential(n)
            ends = np.append(0, np.cumsum(np.bincount(cell, shares)))
            drawn = rng.uniform(ends[cell[place]], ends[cell[place] + 1])
            place = np.searchsorted(np.cumsum(shares), drawn).clip(max=n - 1)
            wanted = np.where(np.bincount(cell)[cell[place]] >= _TIED, coef @ unknown, wanted)
        # A donor's own value would fall short wherever few rows like this one are known.
        return self._nearest(wanted + y[order[place]] - ranked[place])

    def _nearest(self, values: Array) -> Array:
        """For each, the known row whose value is closest."""
        middles, rows = self._known_values
        return rows[np.searchsorted(middles, values)]

    @cached_property
    def _known_values(self) -> tuple[Array, Array]:
        values, rows = np.unique(self.y[0], return_index=True)
        return (values[1:] + values[:-1]) / 2, rows

    def _by_level(self, known: Array, unknown: Array, rng: np.random.Generator) -> Array:
        family = Logistic() if len(self.y) == 1 else Multinomial(len(self.y) + 1)
        problem = _Penalized(Problem(family, known, self.y[None], np.ones((1, known.shape[1]))))
        root = self._refit(problem)
        drawn = self.coef + (rng.standard_normal(len(root)) @ root).reshape(self.coef.shape)
        eta = np.vstack([np.zeros(unknown.shape[1]), linear_predictor(drawn, unknown)[0]])
        return self._examples[(eta + rng.gumbel(size=eta.shape)).argmax(axis=0)]

    @cached_property
    def _examples(self) -> Array:
        """A known row for each level."""
        return np.unique(self.variable.values[self.known], return_index=True)[1]

    def _refit(self, problem: _Penalized) -> Array:
        """Move to the posterior's mode, and return a root R'R of its covariance.

        From one cycle to the next the mode moves by less than its standard error, and one Newton
        step is then as good as several.
        """
        for near in (bool(self.coef.any()), False):
            if not near:
                self.coef = solve(problem, self.coef).coef
            _, gradient, hessian, _ = problem.evaluate(self.coef, np.zeros(1, dtype=int))
            root = np.linalg.inv(np.linalg.cholesky(hessian[0]))
            step = root @ gradient[0]
            if not near or step @ step < len(step):
                break
        self.coef = self.coef + (step @ root).reshape(self.coef.shape)
        return root


def impute(
    variables: Sequence[ChainColumn], cycles: int, rng: np.random.Generator
) -> dict[int, Array]:
    """By the number of each incomplete variable: the rows whose values its gaps take."""
    ends = np.cumsum([1, *(variable.width for variable in variables)])
    x = np.ones((ends[-1], len(variables[0].values)))
    steps, donors = {}, {}
    for j, variable in enumerate(variables):
        x[ends[j] : ends[j + 1]] = variable.columns()
        if variable.missing.any():
            step = steps[j] = _Step(variable, slice(ends[j], ends[j + 1]), ends[-1])
            x[step.own, step.unknown] = step.coded[:, rng.choice(step.known, len(step.unknown))]
    for _ in range(cycles if len(steps) > 1 else 1):
        for j, step in steps.items():
            donors[j] = step.donors(x, rng)
            x[step.own, step.unknown] = step.coded[:, donors[j]]
    return donors
