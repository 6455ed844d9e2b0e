"""Newton's method for many replicates at once, in cache-sized blocks of rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from pdtransport.arrays import Array, blocks, row_dot
from pdtransport.engine.families import Family
from pdtransport.engine.products import BLOCK, information, inverse_times, linear_predictor, ridged

# Stop when the mean squared change in the linear predictor is this small. The last step is still
# taken, which squares the error again. A coefficient that runs to infinity also stops here, with
# its rows' fitted values this close to their limit.
_TOLERANCE = 1e-11
SETTLED = 1e-4  # a last step above this may belong to a coefficient that runs to infinity
_PILOT_ROWS = 50_000  # in the fit that gives a large one its start
_LEAST_STRIDE = 4  # a pilot on more than one row in so many saves nothing
_MAX_PASSES = 150  # over the rows, halved steps included; a fit that needs more has failed
_MAX_STEP = 20.0  # in any coefficient, beyond the size of the largest
_LOSS_ROUNDING = 1e-10  # a relative rise in the loss below this is no rise
_COLLAPSED = 1e-10  # the share of the information that is left when all rows have run to a bound
_NO_INFORMATION = 1e-100  # a factor that keeps a guessed Hessian from passing the test to stop
_WILD = 25  # in columns whose SD is near 1: a row this far out can spoil a guess at the Hessian
_STILL = 0.01  # if no linear predictor has moved by this, the last Hessian still serves


class Traits(NamedTuple):
    """What the solver must know of an objective before it starts."""

    replicates: int
    quadratic: bool  # if the loss is, one step solves it
    unit: float  # ``Family.unit``, the scale on which a step is judged


ONE_CURVED_FIT = Traits(replicates=1, quadratic=False, unit=1.0)  # such as a Cox model


class Objective(Protocol):
    """What ``solve`` minimizes: a convex loss for each replicate."""

    @property
    def traits(self) -> Traits: ...

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        """The loss, minus its gradient, its Hessian, and the sum of the rows' weighted curvatures.

        ``active`` numbers the replicates that are still being solved, and ``coef`` is theirs,
        (active, predictors, columns). With k coefficients in all, the four results have the shapes
        (active,), (active, k), (active, k, k) and (active,).
        """


@dataclass(frozen=True)
class Problem:
    """A regression as an ``Objective``: sum(w x score(x'beta + offset, y)) + target_means = 0.

    Those equations minimize sum(w loss) - beta'target_means, for each replicate.
    """

    family: Family
    x: Array  # (columns, rows)
    y: Array  # (replicates or 1, predictors, rows)
    w: Array  # (replicates, rows)
    offset: Array | None = None  # (replicates, rows)
    target_means: Array | None = None  # (replicates, columns): what calibration must reach

    def eta(self, coef: Array, rows: slice = slice(None), active: Array | None = None) -> Array:
        """The linear predictors x'beta + offset, (replicates, predictors, rows)."""
        eta = linear_predictor(coef, self.x[:, rows])
        if self.offset is not None:
            eta += _block_of(self.offset, active, rows)[:, None]
        return eta

    @property
    def traits(self) -> Traits:
        return Traits(len(self.w), self.family.linear, self.family.unit(self.y))

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        return _evaluate(self, coef, active)


class Solution(NamedTuple):
    """Where Newton's method ended, for each replicate."""

    coef: Array  # (replicates, predictors, columns); NaN where the solver failed
    step: Array  # the last step, which points along any coefficients that run to infinity
    collapsed: Array  # whether every row's fitted value ran to a bound


def _block_of(values: Array, active: Array | None, rows: slice) -> Array:
    """Some rows of the active replicates. An array with one line serves all replicates."""
    block = values[..., rows]
    return block if active is None or len(block) in (1, len(active)) else block[active]


def _evaluate(
    problem: Problem, coef: Array, active: Array, curved: bool = True
) -> tuple[Array, ...]:
    """``Objective.evaluate`` for a regression. Unless ``curved``, its last two results are 0."""
    replicates, m, p = coef.shape  # m predictors and p columns
    loss: Any = 0.0
    mass = gradient = hessian = expected = loss  # the first sum makes each an array
    # Rows in a block: few enough for the cache, and enough to repay each Hessian's addition.
    at_once = max(128, min(2 * p * m, 1024), BLOCK // max(p // 8 + 4, 4 * replicates * m * m))
    # Resamples start from one fit, so in the first pass they share each row's unweighted terms.
    alike = (
        replicates > 1
        and problem.offset is None
        and len(problem.y) == 1
        and (coef == coef[0]).all()
    )
    for rows in blocks(problem.x.shape[1], at_once * (4 if alike else 1)):
        x, w = problem.x[:, rows], _block_of(problem.w, active, rows)
        eta = problem.eta(coef[:1] if alike else coef, rows, active)
        terms = problem.family.terms(eta, _block_of(problem.y, active, rows))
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
    if problem.target_means is not None:
        target_means = _block_of(problem.target_means, active, slice(None))
        loss -= row_dot(coef[:, 0], target_means)[:, 0]
        gradient += target_means
    if curved and terms.expected is not None:
        # Far from the solution, the observed curvature may point uphill.
        indefinite = np.linalg.eigvalsh(np.nan_to_num(hessian))[:, 0] <= 0
        hessian[indefinite] = expected[indefinite]
    return loss, gradient, hessian, mass


class _SparedHessians:
    """An ``Objective`` that spares a large fit two of its Hessians, which are most of the work.

    ``guess``, a Hessian with its total curvature, serves for the first step. Later, a Hessian
    serves a second step if no row's linear predictor has moved much since it was computed.
    """

    def __init__(self, problem: Problem, guess: tuple[Array, ...]) -> None:
        self.problem = problem
        self.at = np.empty(0)  # the coefficients at which the Hessian was last computed
        self.traits = problem.traits
        self.known: tuple[Array, ...] | None = guess  # a Hessian and its total curvature
        # The largest size in each column, which bounds how far a step moves any row.
        self.reach = np.maximum(problem.x.max(axis=1), -problem.x.min(axis=1))

    def evaluate(self, coef: Array, active: Array) -> tuple[Array, ...]:
        moved = (np.abs(coef - self.at) @ self.reach).max() if self.at.size else 0
        if self.known and moved < _STILL * self.traits.unit:
            known, self.known = self.known, None
            return *_evaluate(self.problem, coef, active, curved=False)[:2], *known
        evaluation = self.problem.evaluate(coef, active)
        self.known = evaluation[2:]
        self.at = coef.copy()
        return evaluation


def piloted(problem: Problem, start: Array) -> tuple[Objective, Array]:
    """The objective and the start to give ``solve``: for a large fit, from a fit to some rows."""
    stride = problem.x.shape[1] // _PILOT_ROWS
    is_plain = problem.offset is None and problem.target_means is None and len(problem.w) == 1
    if stride < _LEAST_STRIDE or problem.family.linear or not is_plain:
        return problem, start
    x, y, w = (np.ascontiguousarray(a[..., ::stride]) for a in (problem.x, problem.y, problem.w))
    sample = Problem(problem.family, x, y, w * stride)
    pilot = solve(sample, start)
    if not (np.isfinite(pilot.coef).all() and abs(pilot.step).max() < SETTLED):
        return problem, start
    _, _, hessian, mass = sample.evaluate(pilot.coef, np.zeros(1, dtype=int))
    # The tolerance is relative to the information, so with next to none a guess cannot end the fit.
    spared = _SparedHessians(problem, (hessian, mass * _NO_INFORMATION))
    return spared if spared.reach.max() < _WILD else problem, pilot.coef


def solve(problem: Objective, start: Array) -> Solution:
    """Minimize by Newton's steps H^-1 g from ``start``, (replicates or 1, predictors, columns).

    A step that raises the loss is halved. Each replicate stops on its own, when g'H^-1 g is small
    beside the rows' total curvature: their ratio is the mean squared change in a linear predictor.
    It has collapsed if that curvature all but vanishes, as under complete separation.
    """
    replicates, linear, unit = problem.traits
    shape = (replicates, *start.shape[1:])
    coef = start.reshape(len(start), -1).repeat(replicates // len(start), axis=0)
    step = np.zeros(coef.shape)
    best = np.full(replicates, np.inf)  # the least loss so far
    greatest_scale = np.zeros(replicates)
    converged, collapsed = np.zeros((2, replicates), dtype=bool)
    active = np.arange(replicates)
    for _ in range(_MAX_PASSES):
        current = coef[active]
        loss, gradient, hessian, mass = problem.evaluate(current.reshape(-1, *shape[1:]), active)
        scale = mass * unit**2
        better = np.isfinite(loss + hessian.sum(axis=(1, 2))) & (
            loss - _LOSS_ROUNDING * np.abs(loss) <= best[active]
        )
        retreating = active[:0]  # the replicates whose last step is halved
        if not better.all():
            retreating = active[~better & np.isfinite(best[active])]
            step[retreating] /= 2
            coef[retreating] -= step[retreating]
            active, loss, scale = active[better], loss[better], scale[better]
            current, gradient, hessian = current[better], gradient[better], hessian[better]
        if linear:
            proposal = inverse_times(hessian, gradient)
            done = converged[active] = scale > 0
        else:
            proposal = np.linalg.solve(ridged(hessian), gradient[..., None])[..., 0]
            decrement = np.abs((proposal * gradient).sum(axis=1))
            done = converged[active] = decrement < _TOLERANCE * scale
            longest = _MAX_STEP * unit + np.abs(current).max(axis=1, keepdims=True)
            proposal /= np.maximum(1, np.abs(proposal).max(axis=1, keepdims=True) / longest)
            greatest_scale[active] = np.maximum(greatest_scale[active], scale)
            collapsed[active] = scale <= _COLLAPSED * greatest_scale[active]
        best[active] = loss
        step[active] = proposal
        coef[active] += proposal
        active = active[~(done | collapsed[active])]
        if len(retreating):
            active = np.union1d(active, retreating)
        if not len(active):
            break
    coef[~converged | collapsed] = np.nan
    return Solution(coef.reshape(shape), step.reshape(shape), collapsed)
