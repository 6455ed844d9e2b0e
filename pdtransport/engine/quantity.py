"""Values that carry their own exact derivatives.

Estimators are written as arithmetic on quantities. Each operation records how a change in its
result passes back to its inputs, so an estimate knows its own influence term and its derivative
with respect to every working model's linear predictor. ``inference.influence`` follows the chain.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from pdtransport.arrays import Array

# From the estimate's derivative with respect to a result, to that with respect to an input.
Pull: TypeAlias = Callable[[Array], Array]

_clock = itertools.count()


class Deletion(NamedTuple):
    """Asks for the effect of deleting a whole unit, not of nudging its weight."""

    units: Array | None  # each row's; None if every row is its own
    copies: Array | None = None  # where a row stands for several units, of which one is deleted

    def on(self, rows: slice) -> Deletion:
        return Deletion(*(None if values is None else values[rows] for values in self))


class RowTerm(NamedTuple):
    """A sum over rows: ``part`` gives each row's share of the estimate's influence."""

    rows: slice
    part: Callable[[Array, Deletion | None], Array]


class Quantity:
    """An array of shape (replicates, rows), or (replicates, 1) for a single number."""

    __slots__ = ("held_as", "inputs", "order", "sums_up", "term", "value")
    __array_ufunc__ = None  # so that array * quantity comes here

    def __init__(
        self,
        value: Array | float,
        inputs: Iterable[tuple[Quantity, Pull]] = (),
        term: RowTerm | None = None,
        held_as: str | None = None,
        sums_up: slice | None = None,
    ) -> None:
        array = np.asarray(value)
        self.value: Array = array if array.ndim > 1 else array.reshape(1, -1)
        self.term: RowTerm | None = term
        # Constants need no derivative.
        self.inputs: list[tuple[Quantity, Pull]] = [i for i in inputs if i[0].inputs or i[0].term]
        self.held_as = held_as  # a variance method may hold "models" or "shares" fixed
        self.sums_up = sums_up  # the rows of which it is a summary in a few numbers, if it is one
        self.order = next(_clock)

    def __add__(self, other: Operand) -> Quantity:
        b = quantity(other)
        return _elementwise(self.value + b.value, (self, lambda d: d), (b, lambda d: d))

    def __sub__(self, other: Operand) -> Quantity:
        b = quantity(other)
        return _elementwise(self.value - b.value, (self, lambda d: d), (b, lambda d: -d))

    def __mul__(self, other: Operand) -> Quantity:
        b = quantity(other)
        x, y = self.value, b.value
        return _elementwise(x * y, (self, lambda d: d * y), (b, lambda d: d * x))

    def __truediv__(self, other: Operand) -> Quantity:
        b = quantity(other)
        y = b.value
        ratio = self.value / y
        return _elementwise(ratio, (self, lambda d: d / y), (b, lambda d: -d * ratio / y))

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: Operand) -> Quantity:
        return quantity(other) - self

    def __rtruediv__(self, other: Operand) -> Quantity:
        return quantity(other) / self

    def apply(self, function: Pull, slope: Callable[[Array, Array], Array]) -> Quantity:
        """``function`` of each value; ``slope`` takes the values before and after."""
        before = self.value
        after = function(before)
        return _elementwise(after, (self, lambda d: d * slope(before, after)))

    def sum(self) -> Quantity:
        """Along the last axis."""
        length = self.value.shape[-1]
        total = self.value.sum(axis=-1, keepdims=True)
        return Quantity(total, [(self, lambda d: np.broadcast_to(d, (len(d), length)))])

    def times(self, matrix: Array) -> Quantity:
        return Quantity(self.value @ matrix, [(self, lambda d: d @ matrix.T)])

    def take(self, places: Array | slice) -> Quantity:
        """Some places of the last axis, each at most once."""
        length = self.value.shape[-1]
        return Quantity(self.value[..., places], [(self, lambda d: _placed(d, places, length))])

    def placed(self, places: Array, length: int) -> Quantity:
        """The values at these places of a longer axis, with 0 elsewhere."""
        return Quantity(_placed(self.value, places, length), [(self, lambda d: d[..., places])])


def _placed(values: Array, places: Array | slice, length: int) -> Array:
    result = np.zeros((*values.shape[:-1], length))
    result[..., places] = values
    return result


Operand: TypeAlias = Quantity | Array | float


def quantity(value: Operand) -> Quantity:
    return value if isinstance(value, Quantity) else Quantity(value)


def _elementwise(value: Array, *inputs: tuple[Quantity, Pull]) -> Quantity:
    # An input that was one number for all rows collects the derivative from all of them.
    spread = value.shape[-1]
    return Quantity(
        value, [(q, f if q.value.shape[-1] == spread else _collected(f)) for q, f in inputs]
    )


def _collected(pull: Pull) -> Pull:
    return lambda d: pull(d).sum(axis=-1, keepdims=True)


def join(pieces: Sequence[Quantity]) -> Quantity:
    """Quantities on neighbouring blocks of rows, end to end."""
    replicates = max(len(piece.value) for piece in pieces)
    values = [np.broadcast_to(p.value, (replicates, p.value.shape[-1])) for p in pieces]
    ends = [0, *itertools.accumulate(value.shape[-1] for value in values)]

    def cut(i: int) -> Pull:
        return lambda d: d[..., ends[i] : ends[i + 1]]

    return Quantity(np.concatenate(values, axis=-1), [(p, cut(i)) for i, p in enumerate(pieces)])


def with_joint_pull(
    value: Array, inputs: Sequence[Quantity], pull: Callable[[Array], Sequence[Array]]
) -> Quantity:
    """A result whose derivatives with respect to all its inputs come from one pass."""
    hub = Quantity(0.0, [(source, operator.itemgetter(i)) for i, source in enumerate(inputs)])
    return Quantity(value, [(hub, cast(Pull, pull))])
