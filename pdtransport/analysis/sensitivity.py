"""Estimates under shifts, the shifts at which a conclusion changes, and a yardstick for them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.drivers import refitted
from pdtransport.analysis.robustness import checked_null, on_working_scale
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference import rubin
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import infer, point_estimates, required
from pdtransport.models.working import Models

Scenario: TypeAlias = tuple[float, ...]  # a shift for each arm

_MOST_STEPS = 40  # of the search for a bracket; steps double, so this passes any useful shift
_TOLERANCE = 1e-8  # of a root, in the shift's units: far below any digit that is reported
_PROBE = 0.01  # in the shift's units: enough to show which way an effect moves
# These make up for data that the trial or the sub-sample lacks. No shift is about them.
_MODELS_OF_MISSING_DATA = ("observed", "censoring", "subsample", "auxiliary")


class TippingPoint(NamedTuple):
    """The shifts of one arm at which an effect's interval, and its estimate, reach the null."""

    row: int  # among the contrasts
    shifted: object  # the arm's label
    interval_tips: float
    estimate_tips: float


class LeftOut(NamedTuple):
    """An effect from models without one covariate, and the shift that would move it as far."""

    row: int  # among the contrasts
    covariate: str
    estimate: float
    change: float
    equivalent_shift: float


def shifted_estimates(
    analysis: Analysis, scenarios: Sequence[Scenario]
) -> list[Estimates | TransportError]:
    """Each scenario's table, by Rubin's rules after imputation; or why it has none."""
    estimands = [Estimand(analysis.request.reported, shifts) for shifts in scenarios]
    by_imputation = [infer(models, estimands) for models in _completed(analysis)]
    return [_combined(results) for results in zip(*by_imputation, strict=True)]


def _combined(results: Sequence[Estimates | TransportError]) -> Estimates | TransportError:
    tables = []
    for result in results:
        if isinstance(result, TransportError):
            return result
        tables.append(result)
    return tables[0] if len(tables) == 1 else rubin.combined(tables)


def tipping_points(analysis: Analysis, null: float | None) -> Iterator[TippingPoint]:
    """For each effect, the tipping shifts of its treated arm and then of any reference.

    ``null`` is on the reported scale, and None is no effect.
    """
    estimates = analysis.estimates
    contrasts = estimates.contrasts
    goal = null_value(analysis, null)
    if contrasts.is_contrast.any():
        goal = on_working_scale(contrasts.scale, goal)
    for row in contrasts.effects:
        nearer_end = int(np.abs(estimates.interval[:, row] - goal).argmin())
        bound = partial(_bound, analysis, nearer_end, row)
        arms = contrasts.rows.arm[row], contrasts.rows.reference[row]
        for arm in (arm for arm in arms if arm >= 0):
            interval_tips = _shift_to(analysis, bound, goal, row, arm)
            estimate_tips = _shift_to(analysis, partial(_effect, analysis, row), goal, row, arm)
            yield TippingPoint(row, analysis.study.arms[arm], interval_tips, estimate_tips)


def null_value(analysis: Analysis, null: float | None) -> float:
    """The caller's ``null``, checked; or else the value that means no effect."""
    if null is None and len(analysis.study.arms) == 1:
        raise TransportError(
            "A single arm has no value that means no effect. Give the benchmark at which the "
            "conclusion would change, as in tipping_point(null=0.3)."
        )
    return checked_null(analysis.estimates, null)


def leave_one_out(analysis: Analysis) -> Iterator[LeftOut]:
    """Each effect, from the models fitted again without each covariate in turn."""
    contrasts = analysis.estimates.contrasts
    completed = _completed(analysis)
    reported = contrasts.natural(_point(analysis, completed))
    for name in analysis.study.adjusted_for:
        refits = [refitted(models, name, _MODELS_OF_MISSING_DATA) for models in completed]
        values = _point(analysis, refits)
        for row in contrasts.effects:
            effect = contrasts.natural(values)[row]
            moved = partial(_effect, analysis, row)
            shift = _shift_to(analysis, moved, values[row], row, contrasts.rows.arm[row])
            yield LeftOut(row, name, effect, effect - reported[row], shift)


def _completed(analysis: Analysis) -> list[Models]:
    """The models of each imputation, or else the analysis's own."""
    return [part.models for _, part in analysis.parts("imputation")]


def _point(
    analysis: Analysis, completed: Sequence[Models], shifts: Scenario | None = None
) -> Array:
    """The means and contrasts on the working scale, averaged over imputations; (rows,)."""
    estimand, contrasts = Estimand(analysis.request.reported, shifts), analysis.estimates.contrasts
    with np.errstate(all="ignore"):
        values = [contrasts.values(point_estimates(models, estimand)) for models in completed]
    return np.mean(values, axis=0)


def _effect(analysis: Analysis, row: int, shifts: Scenario) -> float:
    """An effect's estimate under some shifts, on the working scale."""
    return _point(analysis, _completed(analysis), shifts)[row]


def _bound(analysis: Analysis, end: int, row: int, shifts: Scenario) -> float:
    """The lower (0) or upper (1) end of an effect's interval, on the working scale."""
    return required(shifted_estimates(analysis, [shifts])[0]).interval[end, row]


def _shift_to(
    analysis: Analysis, value: Callable[[Scenario], float], goal: float, row: int, arm: int
) -> float:
    """The shift of ``arm`` that takes ``value`` to ``goal``, or NaN if none does.

    ``value`` moves in the same direction as the effect in ``row``. Steps double away from no shift
    until they bracket the root, which Brent's method then finds.
    """
    from scipy.optimize import brentq

    scale = analysis.kind.shift()

    def only(shift: float) -> Scenario:
        return tuple(shift if a == arm else 0.0 for a in range(len(analysis.study.arms)))

    def gap_at(shift: float) -> float:
        return value(only(shift)) - goal

    start = gap_at(0.0)
    if start == 0:
        return 0.0
    rise = _effect(analysis, row, only(_PROBE * scale.unit)) - _effect(analysis, row, only(0.0))
    inner = 0.0
    step = -float(np.sign(rise) * np.sign(start)) * scale.unit / 4
    for _ in range(_MOST_STEPS):
        if not 0 < abs(inner + step) <= scale.limit:  # or the effect has no value
            break
        try:
            if gap_at(inner + step) * start <= 0:
                return brentq(gap_at, inner, inner + step, xtol=_TOLERANCE * scale.unit)
            inner += step
            step *= 2
        except TransportError:  # too far: a mean left the range of a ratio
            step /= 4
    return np.nan
