"""The shifts at which a conclusion changes, and the effects with a covariate left out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.infer import infer, point_estimates, required
from pdtransport.models.runs import Run
from pdtransport.models.working import Models
from pdtransport.notes import Notes

_MOST_STEPS = 40  # of the search for a bracket; steps double, so this passes any useful shift
_TOLERANCE = 1e-8  # of a root, in the shift's units: far below any digit that is reported


class TippingPoint(NamedTuple):
    """The shifts of one arm at which a contrast's interval, and its estimate, reach no effect."""

    row: int  # among the contrasts
    shifted: object  # the arm's label
    interval_tips: float
    estimate_tips: float


class LeftOut(NamedTuple):
    """A contrast from models without one covariate, and the shift that would move it as far."""

    row: int  # among the contrasts
    covariate: str
    estimate: float
    change: float
    equivalent_shift: float


def tipping_points(analysis: Analysis) -> Iterator[TippingPoint]:
    """For each contrast, the tipping shifts of its treated arm and then of the reference."""
    estimates = analysis.estimates
    for row in estimates.contrasts.effects:
        nearer_end = int(np.abs(estimates.interval[:, row]).argmin())
        bound = partial(_bound, analysis, nearer_end, row)
        for arm, sign in ((estimates.contrasts.rows.arm[row], 1), (0, -1)):
            interval_tips = _root(analysis, bound, arm, sign)
            estimate_tips = _shift_to(analysis, 0, row, arm, sign)
            yield TippingPoint(row, analysis.study.arms[arm], interval_tips, estimate_tips)


def leave_one_out(analysis: Analysis) -> Iterator[LeftOut]:
    """Each contrast, from the models fitted again without each covariate in turn."""
    estimand = Estimand(analysis.request.reported)
    contrasts = analysis.estimates.contrasts
    reported = contrasts.natural(_point(analysis, analysis.models, estimand))
    for name in analysis.study.adjusted_for:
        study = analysis.study.without(name)
        learners = {
            role: learner
            for role, learner in (analysis.request.learners or {}).items()
            if any(study.matrices[role].variables)
        }
        models = Models(study, replace(analysis.request, learners=learners), Run(Notes()))
        values = _point(analysis, models, estimand)
        for row in contrasts.effects:
            effect = contrasts.natural(values)[row]
            shift = _shift_to(analysis, values[row], row, contrasts.rows.arm[row], 1)
            yield LeftOut(row, name, effect, effect - reported[row], shift)


def _point(analysis: Analysis, models: Models, estimand: Estimand) -> Array:
    """The means and contrasts on the working scale, without their variance; (rows,)."""
    with np.errstate(all="ignore"):
        return analysis.estimates.contrasts.values(point_estimates(models, estimand))


def _bound(analysis: Analysis, end: int, row: int, estimand: Estimand) -> float:
    """The lower (0) or upper (1) end of a contrast's interval, on the working scale."""
    return required(infer(analysis.models, [estimand])[0]).interval[end, row]


def _shift_to(analysis: Analysis, goal: float, row: int, arm: int, sign: int) -> float:
    """The shift of ``arm`` that takes a contrast to ``goal`` on the working scale."""
    return _root(analysis, lambda e: _point(analysis, analysis.models, e)[row] - goal, arm, sign)


def _root(analysis: Analysis, gap: Callable[[Estimand], float], arm: int, sign: int) -> float:
    """The shift of ``arm`` at which ``gap`` is 0, or NaN; ``sign`` is that of the gap's slope.

    Steps double away from no shift until they bracket the root, which Brent's method then finds.
    """
    from scipy.optimize import brentq

    scale = analysis.kind.shift()

    def gap_at(shift: float) -> float:
        shifts = tuple(shift if a == arm else 0.0 for a in range(len(analysis.study.arms)))
        return gap(Estimand(analysis.request.reported, shifts))

    start = gap_at(0.0)
    if start == 0:
        return 0.0
    inner = 0.0
    step = -sign * float(np.sign(start)) * scale.unit / 4
    for _ in range(_MOST_STEPS):
        if abs(inner + step) > scale.limit:
            break
        try:
            if gap_at(inner + step) * start <= 0:
                return brentq(gap_at, inner, inner + step, xtol=_TOLERANCE * scale.unit)
            inner += step
            step *= 2
        except TransportError:  # too far: a mean left the range of a ratio
            step /= 4
    return np.nan
