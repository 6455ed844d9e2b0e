"""Terms that jump at the very values that people have, which a continuous margin gives to nobody.

For a count, I(nodes > 3) and I(nodes >= 4) are one condition, but in a continuous margin they are
two, and I(nodes == 0) holds for nobody. Such terms are found by evaluating them, however they are
written: in the trial's rows, and again with the covariate moved a little down and a little up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import UndefinedTerm

_NUDGE = 1e-12  # of the covariate's largest size: more than rounding, and far less than any step
_JUMP = 0.01  # in terms whose SD is near 1; a nudge moves even a square root at 0 by far less
_OFF_GRID = 1e-6  # of a step: what floating point does to values such as 0.1, 0.2 and 0.3


class Jumps(NamedTuple):
    """Where terms jump at the trial's own values of one covariate. Both are (terms, trial rows)."""

    on_a_side: Array  # as I(x > 3) does at 3
    on_both_sides: Array  # as I(x == 3) does: the term's value there is that of no value nearby


def jumps(terms: Callable[[Array], Array], x: Array, positive: bool) -> Jumps:
    """Where ``terms``, which takes a covariate's values to (terms, rows), jumps at the values x.

    One side stands for both where the other does not exist: where a term has no value, and below 0
    in a ``positive`` margin.
    """
    at_x, size = terms(x), _NUDGE * np.abs(x).max()

    def changed(nudges: Array) -> Array:
        turned = np.zeros(len(x), dtype=bool)
        while True:
            try:
                return np.asarray(np.abs(terms(x + nudges) - at_x) > _JUMP)
            except UndefinedTerm as error:
                if not nudges[error.rows].any():
                    raise
                nudges = np.where(error.rows, np.where(turned, 0, -nudges), nudges)
                turned |= error.rows

    try:
        below = changed(np.where(positive & (x == 0), size, -size))
        above = changed(np.full(len(x), size))
    except TransportError:  # as from factor(pmin(x, 3)), which has no level between the values
        return Jumps(np.ones(at_x.shape, dtype=bool), np.zeros(at_x.shape, dtype=bool))
    return Jumps(below | above, below & above)


def grid_step(x: Array) -> float | None:
    """The step of an even grid on which all the values lie, such as 1 for a count; or None."""
    distinct = np.unique(x)
    for step in (float(np.diff(distinct).min()), 1.0):
        places = (distinct - distinct[0]) / step
        if (np.abs(places - np.rint(places)) < _OFF_GRID).all():
            return step
    return None


def rounded(values: Array, in_trial: Array, step: float, positive: bool) -> Array:
    """Each value as the nearest point of the trial's grid, which goes on beyond the trial's range.

    A point that the trial has is the trial's very number, so that it compares as it did there. A
    ``positive`` margin reaches 0 only if the trial does.
    """
    distinct = np.unique(in_trial)
    least = distinct[0]
    places = np.rint((values - least) / step)
    if positive:
        places = np.maximum(places, min(np.floor(_OFF_GRID - least / step) + 1, 0))
    trial_places = np.rint((distinct - least) / step)
    nearest = np.searchsorted(trial_places, places).clip(max=len(distinct) - 1)
    return np.where(trial_places[nearest] == places, distinct[nearest], least + places * step)
