"""Chained equations on one group of rows. Every imputed value is a copy of an observed one.

A number is its prediction plus the residual of a row with a like prediction, moved to the nearest
observed value. A category is drawn from a multinomial logistic model. A number with a spike, such
as many zeros, is drawn in two parts: whether it is at the spike, and if not, its amount.
All draw their coefficients first, so that the imputations differ as much as Rubin's rules need.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.families import Logistic, Multinomial
from pdtransport.engine.newton import ONE_CURVED_FIT, Problem, solve
from pdtransport.engine.products import linear_predictor

_DONORS = 20  # with fewer donors, the same few residuals serve every far-out row
_FEWEST_DONORS = 5  # in a small group, which otherwise has a tenth of its known rows as donors
_TIED = 5  # so many rows with one prediction can give their own mean
_DIGITS = 10  # to which predictions are rounded, so that ties fall alike on every machine
_APART = 2 * 10.0**-_DIGITS  # predictions that are closer than this are tied
_PRIOR = 1 / 2.5**2  # the precision of each log odds ratio, which keeps separation finite
_RIDGE = 1e-6  # keeps collinear predictors solvable, and is too small to move a prediction
# A spike is a value with so many rows, this share of the known rows, and so many times the rows of
# the values next to it. Adding a residual would move most draws off it.
_SPIKE_ROWS = 5
_SPIKE_SHARE = 0.05
_SPIKE_HEIGHT = 4
_MOST_SPIKES = 3  # a floor, a ceiling and one between
_ROWS_PER_COEFFICIENT = 2  # off the spikes; with fewer, an amount is drawn without predictors


@dataclass(frozen=True)
class ChainColumn:
    """One variable of the chained equations, on the rows of one group."""

    values: Array  # numbers, or codes from 0; anything where missing
    missing: Array
    categorical: bool
    labels: tuple[object, ...] = ()  # of a category's codes, for messages

    @property
    def width(self) -> int:
        """Its number of predictors: 1 for a number, or the levels less one."""
        return int(self.values[~self.missing].max()) if self.categorical else 1

    @cached_property
    def spikes(self) -> Array:
        """The values at which a number is heaped, tallest first. Some known value is at none."""
        values, counts = np.unique(self.values[~self.missing], return_counts=True)
        if self.categorical or len(values) == 1:
            return values[:0]
        padded = np.pad(counts, 1)
        beside = np.maximum(padded[:-2], padded[2:])
        fewest = max(_SPIKE_SHARE * counts.sum(), _SPIKE_ROWS)
        heaped = counts >= np.maximum(_SPIKE_HEIGHT * beside, fewest)
        return values[heaped][np.argsort(-counts[heaped], kind="stable")[:_MOST_SPIKES]]

    def levels_without(self, other: ChainColumn) -> Array:
        """The codes of this category's levels in which no row has a known value of ``other``."""
        with_both = self.values[~(self.missing | other.missing)].astype(int)
        return np.flatnonzero(np.bincount(with_both, minlength=self.width + 1) == 0)

    def columns(self) -> Array:
        """As predictors, (width, rows): standardized, or indicators of all levels but the first."""
        if self.categorical:
            return (self.values == np.arange(1, self.width + 1)[:, None]).astype(float)
        known = self.values[~self.missing]
        return ((self.values - known.mean()) / (known.std() or 1))[None]


@dataclass(frozen=True)
class _Penalized:
    """A logistic or multinomial fit with a normal prior, in the form that ``solve`` takes.

    The loss gains sum(precision * coef^2) / 2. The intercepts' precision is next to 0.
    """

    problem: Problem
    traits = ONE_CURVED_FIT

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


class _Predictor(NamedTuple):
    """A variable, and the lines that it has in the group's matrix of predictors."""

    column: ChainColumn
    lines: Array


class _Step:
    """Imputes one variable by one regression, given the present values of the others.

    The group's predictors are one matrix x, (width, rows), with the intercept first. The variable
    is regressed on the ``predictors`` over its known rows, and drawn for the ``unknown`` ones.
    """

    def __init__(
        self, variable: ChainColumn, predictors: Sequence[_Predictor], unknown: Array
    ) -> None:
        self.variable = variable
        self.known = np.flatnonzero(~variable.missing)
        self.unknown = unknown
        self.lines = np.concatenate([[0], *(predictor.lines for predictor in predictors)])
        self.y = variable.columns()[:, self.known]
        self.coef = np.zeros((1, len(self.y), len(self.lines)))
        # For each category with levels that no known row has: a mask of its lines, and their codes.
        self.unseen = [
            (np.isin(self.lines, lines), levels)
            for column, lines in predictors
            if column.categorical and len(levels := column.levels_without(variable))
        ]

    def donors(self, x: Array, rng: np.random.Generator) -> Array:
        """For each row with a gap, the known row whose value it takes in this cycle."""
        if not len(self.y):  # one level
            return self.known[np.zeros(len(self.unknown), dtype=int)]
        known, unknown = (x.take(rows, axis=1)[self.lines] for rows in (self.known, self.unknown))
        for indicators, levels in self.unseen:
            # A level without known rows has no coefficient. It takes the known rows' mix of
            # levels, which does not depend on which level comes first.
            codes = np.arange(1, indicators.sum() + 1) @ unknown[indicators]
            mix = known[indicators].mean(axis=1, keepdims=True)
            unknown[np.ix_(indicators, np.isin(codes, levels))] = mix
        draw = self._by_level if self.variable.categorical else self._by_matching
        return self.known[draw(known, unknown, rng)]

    def _by_matching(self, known: Array, unknown: Array, rng: np.random.Generator) -> Array:
        """Donors for a number, as places among the known rows.

        ``known`` is X, (p, n), and ``unknown`` is (p, gaps). With b the least-squares coefficients
        and RSS their residual sum of squares, the posterior is drawn as::

            sigma^2 = RSS / chi^2(n - p),    b* ~ N(b, sigma^2 (X X')^-1)

        A gap with predictors x gets x'b* plus the residual of one of the k known rows whose fitted
        values are nearest to x'b*. Its donor is the row whose value is nearest to that sum.
        """
        p, n = known.shape
        y = self.y[0]
        # R, with R'R the inverse of X X'.
        root = np.linalg.inv(np.linalg.cholesky(known @ known.T + _RIDGE * n * np.eye(p)))
        coef = root.T @ (root @ (known @ y))
        fitted = (coef @ known).round(_DIGITS)
        sigma = np.sqrt(np.square(y - fitted).sum() / rng.chisquare(max(n - p, 1)))
        wanted = (coef + sigma * rng.standard_normal(p) @ root) @ unknown
        order = np.argsort(fitted, kind="stable")
        ranked = fitted[order]
        k = min(_DONORS, max(n // 10, _FEWEST_DONORS), n)
        # The k nearest lie within k places on either side; ``place`` is one of them in ``ranked``.
        start = np.clip(np.searchsorted(ranked, wanted) - k, 0, max(n - 2 * k, 0))
        window = start[:, None] + np.arange(min(2 * k, n))
        nearest = np.argsort(np.abs(ranked[window] - wanted[:, None]), axis=1, kind="stable")
        place = start + nearest[np.arange(len(start)), rng.integers(k, size=len(start))]
        apart = np.diff(ranked) > _APART
        if not apart.all():
            # Rows with the same predictors are equally near; a Bayesian bootstrap chooses one.
            # That already draws their mean, so the drawn coefficients must not add to it.
            cell = np.append(0, np.cumsum(apart))
            shares = rng.standard_exponential(n)
            ends = np.append(0, np.cumsum(np.bincount(cell, shares)))
            drawn = rng.uniform(ends[cell[place]], ends[cell[place] + 1])
            place = np.searchsorted(np.cumsum(shares), drawn).clip(max=n - 1)
            wanted = np.where(np.bincount(cell)[cell[place]] >= _TIED, coef @ unknown, wanted)
        # A donor's own value would fall short wherever few rows like this one are known.
        return self._nearest(wanted + y[order[place]] - ranked[place])

    def _nearest(self, values: Array) -> Array:
        """For each of these values, the place among the known rows of the closest observed one."""
        middles, rows = self._known_values
        return rows[np.searchsorted(middles, values)]

    @cached_property
    def _known_values(self) -> tuple[Array, Array]:
        """The midpoints between the distinct observed values, and a known row with each value."""
        values, rows = np.unique(self.y[0], return_index=True)
        return (values[1:] + values[:-1]) / 2, rows

    def _by_level(self, known: Array, unknown: Array, rng: np.random.Generator) -> Array:
        """Donors for a category, as places among the known rows.

        Coefficients b* are drawn from the normal approximation to their posterior. A gap takes the
        level with the largest x'b* plus Gumbel noise, which is a draw with probabilities
        proportional to exp(x'b*). ``known`` and ``unknown`` are (predictors, rows).
        """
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
        """Move to the posterior's mode, and return R, where R'R is its covariance.

        From one cycle to the next the mode moves by less than its standard error, and one Newton
        step is then as good as several.
        """

        def newton() -> tuple[Array, Array]:
            """R, and R times the gradient, which is the step to the mode in standard errors."""
            _, gradient, hessian, _ = problem.evaluate(self.coef, np.zeros(1, dtype=int))
            root = np.linalg.inv(np.linalg.cholesky(hessian[0]))
            return root, root @ gradient[0]

        near = False
        if self.coef.any():  # the mode of the cycle before
            root, step = newton()
            near = float(step @ step) < len(step)
        if not near:
            self.coef = solve(problem, self.coef).coef
            root, step = newton()
        self.coef = self.coef + (step @ root).reshape(self.coef.shape)
        return root


class _TwoPartStep:
    """Imputes a number with spikes.

    A logistic model draws whether a gap is at a spike, and at which. The other gaps get an amount
    from a regression among the known rows that are at no spike.
    """

    def __init__(
        self, variable: ChainColumn, predictors: Sequence[_Predictor], unknown: Array
    ) -> None:
        matches = variable.values == variable.spikes[:, None]
        spike = np.arange(1, len(matches) + 1) @ matches  # its number from 1, or 0 for none
        self.at_spike = spike > 0
        self.which = _Step(ChainColumn(spike, variable.missing, True), predictors, unknown)
        amounts = ChainColumn(variable.values, variable.missing | self.at_spike, False)
        coefficients = len(self.which.lines)
        enough = np.count_nonzero(~amounts.missing) >= _ROWS_PER_COEFFICIENT * coefficients
        self.amount = _Step(amounts, predictors if enough else (), unknown)

    def donors(self, x: Array, rng: np.random.Generator) -> Array:
        """For each row with a gap, the known row whose value it takes in this cycle."""
        donors = self.which.donors(x, rng)
        return np.where(self.at_spike[donors], donors, self.amount.donors(x, rng))


def impute(
    variables: Sequence[ChainColumn], cycles: int, rng: np.random.Generator
) -> dict[int, Array]:
    """One run of the chain: by each incomplete variable's number, a donor row for each gap.

    Gaps start as random observed values. Each cycle then redraws every incomplete variable given
    the others. A single incomplete variable needs only one cycle.
    """
    ends = np.cumsum([1, *(variable.width for variable in variables)])
    placed = [_Predictor(v, np.arange(ends[j], ends[j + 1])) for j, v in enumerate(variables)]
    x = np.vstack([np.ones(len(variables[0].values)), *(v.columns() for v in variables)])
    gaps = {j: np.flatnonzero(v.missing) for j, v in enumerate(variables) if v.missing.any()}

    def fill(j: int, rows: Array) -> None:
        lines = x[ends[j] : ends[j + 1]]
        lines[:, gaps[j]] = lines[:, rows]

    steps: dict[int, _Step | _TwoPartStep] = {}
    for j, unknown in gaps.items():
        kind = _TwoPartStep if len(variables[j].spikes) else _Step
        steps[j] = kind(variables[j], placed[:j] + placed[j + 1 :], unknown)
        fill(j, rng.choice(np.flatnonzero(~variables[j].missing), len(unknown)))
    donors = {}
    for _ in range(cycles if len(steps) > 1 else 1):
        for j, step in steps.items():
            donors[j] = step.donors(x, rng)
            fill(j, donors[j])
    return donors
