"""Values that carry their own exact derivatives: reverse-mode differentiation, for the sandwich.

A row's influence value is the derivative of an estimate with respect to the log of the row's
weight. Estimators are written as arithmetic on quantities, and get those derivatives for free.

Forwards, each operation computes its value at once, and records its inputs, each with a *pull*. If
``d`` is the derivative of the final estimate with respect to the operation's result, then
``pull(d)`` is its derivative with respect to that input. For z = x y, x's pull is ``d * y``.

Backwards, ``inference.influence`` starts from d = 1 at the estimate, and visits the quantities from
the latest to the earliest, adding up what their users pull to each. One pass serves all rows.

The rows' weights are not themselves inputs. Instead, a quantity that sums over rows (a total, a
mean, a model's scores) has a ``RowTerm``, which turns its ``d`` into a term for each of those rows.
A row's influence value is the sum of its terms. For m = sum(w y) / sum(w) with estimated weights:

    m's own term       d w (y - m) / sum(w), the influence with the weights held fixed
    pulled to w        d (y - m) / sum(w), and from there to the weight model's coefficients
    the model's term   that derivative, times the inverse Hessian, times the row's weighted score

To add an operation, return ``Quantity(value, [(input, pull), ...])``. A pull must not change ``d``,
which may be shared. Derivatives are taken only in the fit itself, never in bootstrap replicates, so
the first axis of ``d`` is free to hold several *lines* that go back together, such as one for each
horizon. Its other axes are those of the value.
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
    """Asks a row term for the effect of deleting a whole unit, not of nudging its weight.

    That is the small-sample correction: each term is inflated by its unit's leverage.
    """

    units: Array | None  # each row's unit, such as its cluster; None if every row is its own
    copies: Array | None = None  # where a row stands for several units, of which one is deleted

    def on(self, rows: slice) -> Deletion:
        """The same request, with its arrays cut down to a block of the study's rows."""
        return Deletion(*(None if values is None else values[rows] for values in self))


class RowTerm(NamedTuple):
    """How a sum over the study's ``rows`` depends directly on their weights.

    ``part(d, deletion)`` is ``d`` times the sum's derivative in the log of each row's weight,
    (lines, rows). With a ``Deletion``, it is corrected for leverage.
    """

    rows: slice
    part: Callable[[Array, Deletion | None], Array]


class Quantity:
    """An array that remembers how it was computed, so that estimates made from it have a variance.

    Attributes:
        value: (replicates, rows), or (replicates, 1) for a single number. A model's coefficients
            are (replicates, predictors, columns).
        inputs: The quantities that it was computed from, each with its pull. Constants are dropped.
        term: Its direct dependence on the rows' weights, if it sums over rows.
        held_as: "models" or "shares", if a variance method may hold it fixed under that name. The
            backward pass then stops here.
        sums_up: The rows that it summarizes in a few numbers, if it does. A large target's
            influence values are then needed only for those numbers, not for every estimate.
        order: When it was made. Inputs always come earlier than their users.
    """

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
        self.inputs: list[tuple[Quantity, Pull]] = [i for i in inputs if i[0].varies]
        self.held_as = held_as
        self.sums_up = sums_up
        self.order = next(_clock)

    @property
    def varies(self) -> bool:
        """Whether it depends on the rows' weights, so that derivatives are passed to it."""
        return bool(self.inputs or self.term)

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
        """``function`` of each value x; ``slope(x, function(x))`` must be its derivative."""
        before = self.value
        after = function(before)
        return _elementwise(after, (self, lambda d: d * slope(before, after)))

    def sum(self) -> Quantity:
        """The plain sum along the last axis. It has no row term; ``sums.total`` has one."""
        length = self.value.shape[-1]
        total = self.value.sum(axis=-1, keepdims=True)
        return Quantity(total, [(self, lambda d: np.broadcast_to(d, (len(d), length)))])

    def times(self, matrix: Array) -> Quantity:
        """The matrix product with a constant, along the last axis."""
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
    """A quantity as it is, or an array or a number as a constant."""
    return value if isinstance(value, Quantity) else Quantity(value)


def _elementwise(value: Array, *inputs: tuple[Quantity, Pull]) -> Quantity:
    """The result of an operation that broadcasts its inputs along the last axis."""
    length = value.shape[-1]
    return Quantity(
        value,
        [(x, pull if x.value.shape[-1] == length else _collected(pull)) for x, pull in inputs],
    )


def _collected(pull: Pull) -> Pull:
    """The pull to an input that is one number for all rows: ``pull``, summed over the rows."""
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
    """A result whose ``pull`` gives the derivatives for all its ``inputs`` at once, in their order.

    Use it where they share costly work. The list of derivatives goes to a *hub*, a quantity between
    the result and the inputs, whose own pulls each pick one item from the list.
    """
    hub = Quantity(0.0, [(source, operator.itemgetter(i)) for i, source in enumerate(inputs)])
    return Quantity(value, [(hub, cast(Pull, pull))])


def is_hub(node: Quantity) -> bool:
    """Whether ``with_joint_pull`` made this quantity as a hub, so that its derivative is a list."""
    return any(isinstance(pull, operator.itemgetter) for _, pull in node.inputs)
