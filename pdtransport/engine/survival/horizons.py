"""From a mean at each of many horizons to one curve, of which any function can be taken.

The backward pass keeps a line of derivatives for each horizon (see ``engine.quantity``), so no
ordinary operation can combine horizons. Derivatives are linear, though: that of sum(d_h mean_h) is
the sum of d_h times horizon h's line. That sum is taken as soon as a derivative leaves the
quantities that have horizons, so the models behind them are visited with a single line.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdtransport.arrays import Array
from pdtransport.engine.quantity import Quantity, RowTerm, is_hub


def as_curve(means: Quantity) -> Quantity:
    """The ``means``, (horizons, 1), side by side as (1, horizons)."""
    if len(means.value) == 1:
        return means
    combining = _Combining()
    return Quantity(means.value.T, [(combining.copy(means), combining.start)])


def _has_horizons(node: Quantity) -> bool:
    """Whether an input of a quantity with horizons has them too; a hub has those of its user."""
    return is_hub(node) or len(node.value) > 1


class _Combining:
    """Copies of the quantities that have horizons, which hand on a combination of their lines."""

    def __init__(self) -> None:
        self._copies: dict[int, Quantity] = {}  # by the original's order
        self._combination = np.empty(0)  # (lines, horizons), in the backward pass under way

    def start(self, d: Array) -> Array:
        """Keep ``d``, (lines, horizons), to combine by, and start each horizon's line from 1."""
        self._combination = d
        return np.ones((d.shape[1], 1))

    def copy(self, node: Quantity) -> Quantity:
        """A copy of ``node`` that combines its row term, and what it pulls to other quantities."""
        if node.order not in self._copies:
            inputs = [
                (self.copy(source), pull) if _has_horizons(source) else (source, self._after(pull))
                for source, pull in node.inputs
            ]
            term = node.term and RowTerm(node.term.rows, self._after(node.term.part))
            self._copies[node.order] = Quantity(node.value, inputs, term, node.held_as)
        return self._copies[node.order]

    def _after(self, by_horizon: Callable[..., Array]) -> Callable[..., Array]:
        """A pull or a row term, with its result taken from (horizons, ...) to (lines, ...)."""
        return lambda *args: np.tensordot(self._combination, by_horizon(*args), 1)
