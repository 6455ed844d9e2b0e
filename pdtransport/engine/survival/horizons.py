"""From a mean at each of many horizons to one curve, of which any function can be taken.

The backward pass keeps a line of derivatives for each horizon (see ``engine.quantity``), so no
ordinary operation can combine horizons. Derivatives are linear, though: that of sum(d_h mean_h) is
the sum of d_h times horizon h's line. That sum is taken as soon as a derivative leaves the
quantities that have horizons, so the models behind them are visited with a single line.
"""

from __future__ import annotations

import operator

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Pull, Quantity, RowTerm


def as_curve(means: Quantity) -> Quantity:
    """The ``means``, (horizons, 1), side by side as (1, horizons)."""
    if len(means.value) == 1:
        return means
    copy = _Combining()
    return Quantity(means.value.T, [(copy.of(means), copy.start)])


def _has_horizons(node: Quantity) -> bool:
    """Whether a quantity has a line for each horizon, or is the hub of a joint pull of one."""
    is_hub = any(isinstance(pull, operator.itemgetter) for _, pull in node.inputs)
    return is_hub or len(node.value) > 1


class _Combining:
    """Copies of the quantities that have horizons, which hand on a combination of their lines."""

    def __init__(self) -> None:
        self._copies: dict[int, Quantity] = {}  # by the original's order
        self._combination = np.empty(0)  # (lines, horizons), in the backward pass under way

    def start(self, d: Array) -> Array:
        """Keep ``d``, (lines, horizons), to combine by, and start each horizon's line from 1."""
        self._combination = d
        return np.ones((d.shape[1], 1))

    def of(self, node: Quantity) -> Quantity:
        """The copy of a quantity that has horizons."""
        if node.order not in self._copies:
            inputs = [
                (self.of(source), pull) if _has_horizons(source) else (source, self._then(pull))
                for source, pull in node.inputs
            ]
            self._copies[node.order] = Quantity(node.value, inputs, self._term(node), node.held_as)
        return self._copies[node.order]

    def _combined(self, by_horizon: Array) -> Array:
        return np.tensordot(self._combination, by_horizon, 1)

    def _then(self, pull: Pull) -> Pull:
        return lambda d: self._combined(pull(d))

    def _term(self, node: Quantity) -> RowTerm | None:
        if (term := node.term) is None:
            return None
        return RowTerm(term.rows, lambda d, deletion: self._combined(term.part(d, deletion)))
