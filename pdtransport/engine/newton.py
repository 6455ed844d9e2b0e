"""Newton's method for many replicates at once, in cache-sized blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from pdtransport.arrays import Array, blocks, row_dot
from pdtransport.engine.families import Family

# Stop when the mean squared change in the linear predictor is this small. The last step is still
# taken, which squares the error again. A coefficient that runs to infinity also stops here, with
# its rows' fitted values this close to their limit.
_TOLERANCE = 1e-11
SETTLED = 1e-4  # a last step above this may belong to a coefficient that runs to infinity
_PILOT_ROWS = 50_000
_MAX_PASSES = 150
_MAX_STEP = 20.0
_STILL = 1e-3  # after a step this small, the old Hessian gives the next to its cube
_RIDGE = 1e-14  # keeps a resample that lacks a level solvable; it does not move the solution
_GRAM_ROWS = 4096
_BLOCK = 1 << 16  # numbers in one block's largest temporary


class Objective(Protocol):
    """A convex loss for each replicate."""

    @property
    def shape(self) -> tuple[int, bool, float]:
        """The replicates; whether the loss is quadratic; a large change in a linear predictor."""

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        """The loss, minus its gradient, its Hessian, and the rows' total information."""


@dataclass(frozen=True)
class Problem:
    """Solve sum(w x score(x'beta + offset, y)) + pull = 0 for each replicate."""

    family: Family
    x: Array  # (columns, rows)
    y: Array  # (replicates or 1, predictors, rows)
    w: Array  # (replicates, rows)
    offset: Array | None = None  # (replicates, rows)
    pull: Array | None = None  # (replicates, columns): the means that calibration must reach

    def eta(self, coef: Array, rows: slice = slice(None), active: Array | None = None) -> Array:
        eta = linear_predictor(coef, self.x[:, rows])
        if self.offset is not None:
            eta += _of(self.offset, active, rows)[:, None]
        return eta

    @property
    def shape(self) -> tuple[int, bool, float]:
        return len(self.w), self.family.linear, self.family.unit(self.y)

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        return _evaluate(self, coef, active)


class Solution(NamedTuple):
    coef: Array  # (replicates, predictors, columns); NaN where the solver failed
    step: Array  # the last step, which points along any coefficients that run to infinity
    collapsed: Array  # whether every row's fitted value ran to a bound


def linear_predictor(coef: Array, x: Array) -> Array:
    if len(x) == 1:
        return coef * x[0]
    return (coef.reshape(-1, len(x)) @ x).reshape(*coef.shape[:-1], -1)


def _of(values: Array, active: Array | None, rows: slice) -> Array:
    block = values[..., rows]
    return block if active is None or len(block) in (1, len(active)) else block[active]


@cache
def _pairs(columns: int) -> tuple[Array, Array, Array]:
    first, second = np.triu_indices(columns)
    place = np.empty((columns, columns), dtype=np.intp)
    place[first, second] = place[second, first] = np.arange(len(first))
    return first, second, place


def gram(x: Array, w: Array) -> Array:
    """X'WX for each row of ``w``."""
    p = len(x)
    if len(w) > p:  # one product with the columns' pairwise products serves all replicates
        first, second, place = _pairs(p)
        step = max(256, 8 * _BLOCK // len(first))
        pieces = (w[:, b] @ (x[first, b] * x[second, b]).T for b in blocks(x.shape[1], step))
        return np.asarray(sum(pieces))[:, place]
    if len(w) == 1 and x.shape[1] <= _GRAM_ROWS and p <= 32:
        return ((x * w) @ x.T)[None]
    result = np.zeros((len(w), p, p))
    for block in blocks(x.shape[1], _GRAM_ROWS):
        for i, weights in enumerate(w[:, block]):
            if p > 32 and weights.min() >= 0:  # a symmetric product is half the work
                scaled = x[:, block] * np.sqrt(weights)
                result[i] += scaled @ scaled.T
            else:
                result[i] += (x[:, block] * weights) @ x[:, block].T
    return result


def information(x: Array, curvature: Array) -> Array:
    """The Hessian, from weighted curvatures (replicates, predictors, predictors, rows)."""
    replicates, m, _, n = curvature.shape
    if m == 1:
        return gram(x, curvature[:, 0, 0])
    products = gram(x, curvature.reshape(-1, n)).reshape(replicates, m, m, len(x), len(x))
    return products.transpose(0, 1, 3, 2, 4).reshape(replicates, m * len(x), -1)


def _evaluate(
    problem: Problem, coef: Array, active: Array, curved: bool = True
) -> tuple[Array, ...]:
    """Unless ``curved``, the Hessian and the information are left at 0."""
    replicates, m, p = coef.shape
    loss: Any = 0.0
    mass = gradient = hessian = expected = loss  # the first sum makes each an array
    step = max(128, min(2 * p * m, 1024), _BLOCK // max(p // 8 + 4, 4 * replicates * m * m))
    # Resamples start from one fit, where they differ only in their weights.
    alike = (
        replicates > 1
        and problem.offset is None
        and len(problem.y) == 1
        and (coef == coef[0]).all()
    )
    for rows in blocks(problem.x.shape[1], step * (4 if alike else 1)):
        x, w = problem.x[:, rows], _of(problem.w, active, rows)
        eta = problem.eta(coef[:1] if alike else coef, rows, active)
        terms = problem.family.terms(eta, _of(problem.y, active, rows))
        loss += row_dot(terms.loss, w)[:, 0]
        score = np.multiply(terms.score, w[:, None], out=None if alike else terms.score)
        gradient += (score.reshape(replicates * m, -1) @ x.T).reshape(replicates, -1)
        if not curved:
            continue
        curvature = terms.curvature * w[:, None, None]
        hessian += information(x, curvature)
        if terms.expected is not None:
            curvature = terms.expected * w[:, None, None]
            expected += information(x, curvature)
        mass += curvature.sum(axis=(1, 2, 3)) if m == 1 else np.einsum("bmmn->b", curvature)
    if problem.pull is not None:
        pull = _of(problem.pull, active, slice(None))
        loss -= row_dot(coef[:, 0], pull)[:, 0]
        gradient += pull
    if (
        curved and terms.expected is not None
    ):  # far from the solution, the observed curvature may point uphill
        indefinite = np.linalg.eigvalsh(np.nan_to_num(hessian))[:, 0] <= 0
        hessian[indefinite] = expected[indefinite]
    return loss, gradient, hessian, mass


def ridged(hessian: Array) -> Array:
    steady = hessian.copy()
    p = hessian.shape[-1]
    diagonal = steady.reshape(*hessian.shape[:-2], p * p)[..., :: p + 1]
    diagonal += _RIDGE * np.abs(diagonal) + 1e-100
    return steady


def inverse_times(hessian: Array, vector: Array, inverse: Array | None = None) -> Array:
    """H^-1 v. One round of refinement takes the ridge's effect out again."""
    inverse, v = np.linalg.inv(ridged(hessian)) if inverse is None else inverse, vector[..., None]
    first = inverse @ v
    return (first + inverse @ (v - hessian @ first))[..., 0]


class _Curvature:
    """Keeps a regression's Hessian, which is most of the work, for as long as it has not moved."""

    def __init__(self, problem: Objective, known: tuple[Array, Array] | None) -> None:
        self.problem, self.known = problem, known
        self.active = np.arange(problem.shape[0])

    def evaluate(self, coef: Array, active: Array, step: Array) -> tuple[Array, ...]:
        if self.known and isinstance(self.problem, Problem) and abs(step).max() < _STILL:
            own, known, self.known = np.searchsorted(self.active, active), self.known, None
            return *_evaluate(self.problem, coef, active, False)[:2], *(x[own] for x in known)
        found = self.problem.evaluate(coef, active)
        self.known, self.active = (found[2], found[3]), active
        return found


def piloted(problem: Problem, start: Array) -> tuple[Array, tuple[Array, Array] | None]:
    """A start and a guess for ``solve``. A fit to some of the rows saves passes over them all."""
    stride = problem.x.shape[1] // _PILOT_ROWS
    plain = problem.offset is None and problem.pull is None and len(problem.w) == 1
    if stride < 4 or problem.family.linear or not plain:
        return start, None
    x, y, w = (np.ascontiguousarray(a[..., ::stride]) for a in (problem.x, problem.y, problem.w))
    sample = Problem(problem.family, x, y, w * stride)
    pilot = solve(sample, start)
    if not (np.isfinite(pilot.coef).all() and abs(pilot.step).max() < SETTLED):
        return start, None
    _, _, hessian, mass = sample.evaluate(pilot.coef, np.zeros(1, dtype=int))
    return pilot.coef, (hessian, mass)


def solve(problem: Objective, start: Array, guess: tuple[Array, Array] | None = None) -> Solution:
    """Damped Newton steps from ``start``. Each replicate stops on its own.

    A ``guess`` at the Hessian and the total information serves for the first step.
    """
    replicates, linear, unit = problem.shape
    shape = (replicates, *start.shape[1:])
    coef = start.reshape(len(start), -1).repeat(replicates // len(start), axis=0)
    step = np.zeros(coef.shape)
    best, first_scale = np.full(replicates, np.inf), np.zeros(replicates)
    converged, collapsed = np.zeros((2, replicates), dtype=bool)
    active = np.arange(replicates)
    curvature = _Curvature(problem, guess)
    for _ in range(_MAX_PASSES):
        current = coef[active]
        at = current.reshape(-1, *shape[1:])
        loss, gradient, hessian, mass = curvature.evaluate(at, active, step[active] / unit)
        scale = mass * unit**2
        better = np.isfinite(loss + hessian.sum(axis=(1, 2))) & (
            loss - 1e-10 * np.abs(loss) <= best[active]
        )
        retreating = active[:0]
        if not better.all():
            retreating = active[~better & np.isfinite(best[active])]
            step[retreating] /= 2
            coef[retreating] -= step[retreating]
            active, loss, scale = active[better], loss[better], scale[better]
            current, gradient, hessian = current[better], gradient[better], hessian[better]
        if linear:
            full = inverse_times(hessian, gradient)
            done = converged[active] = scale > 0
        else:
            full = np.linalg.solve(ridged(hessian), gradient[..., None])[..., 0]
            done = converged[active] = np.abs((full * gradient).sum(axis=1)) < _TOLERANCE * scale
            longest = _MAX_STEP * unit + np.abs(current).max(axis=1, keepdims=True)
            full /= np.maximum(1, np.abs(full).max(axis=1, keepdims=True) / longest)
            first_scale[active] = most = np.maximum(first_scale[active], scale)
            collapsed[active] = scale <= 1e-10 * most
        best[active], step[active] = loss, full
        coef[active] += full
        active = active[~(done | collapsed[active])]
        if len(retreating):
            active = np.union1d(active, retreating)
        if not len(active):
            break
    coef[~converged | collapsed] = np.nan
    return Solution(coef.reshape(shape), step.reshape(shape), collapsed)
