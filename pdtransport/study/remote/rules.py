"""The parts of an eligibility rule that another engine is sure to decide as we would.

Those are comparisons of numbers. Text is left to us, since engines differ on spaces and case.
We read single precision and decimals as they were typed, which an engine's cast may miss in the
last digits. So it leaves to us the rows that lie that close to a cut-off.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import narwhals as nw

from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.syntax import Node
from pdtransport.study.reading.dtypes import SAS_ZERO

# Functions whose value in a row does not depend on the other rows.
_ROW_WISE = ("c", "[]", "I", "is.na", "abs", "log", "sqrt", "tolower", "between", ".isin")
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# Of the size of a comparison's terms. Single precision is off by at most 6e-8 in each of them.
_CLOSE = 1e-5
_WHOLE_IN_SINGLE = 2**24  # single precision holds every whole number up to this
# The engine gets no more of a rule's nodes than this, since long expressions overflow its stack or
# take minutes to plan. A longer rule is mostly a list of codes, which have few distinct values.
_MOST_NODES = 45


class Number(NamedTuple):
    """A constant, a numeric column, or arithmetic on them, as the engine's float64 expressions."""

    value: Any  # null where it is missing or NaN
    size: Any  # the sum of its terms' absolute values, which bounds its error of rounding
    exact: bool = True  # whether it has the very value that we would read
    is_float_column: bool = False  # not exact, but on the same side of any whole number as ours


def number_in(name: str, dtype: Any) -> Number | None:
    """One of the engine's columns as a number; None if its dtype is another."""
    value = nw.col(name).cast(nw.Float64)
    if dtype in (nw.Float32, nw.Float64):
        value = nw.when(value == SAS_ZERO).then(0.0).otherwise(value.fill_nan(None))
        return Number(value, value.abs(), exact=False, is_float_column=True)
    if dtype.is_integer() or dtype.is_decimal():
        return Number(value, value.abs(), exact=dtype.is_integer() or dtype.scale == 0)
    return None


class Verdict(NamedTuple):
    """Where a condition is true and where it is false, as the engine's expressions.

    Where neither holds, it is unknown. Engines differ on nulls, so these are never null.
    """

    true: nw.Expr
    false: nw.Expr
    close: tuple[nw.Expr, ...] = ()  # where a comparison is too close for the engine to call

    def __invert__(self) -> Verdict:
        return Verdict(self.false, self.true, self.close)

    def __and__(self, other: Verdict) -> Verdict:
        return Verdict(self.true & other.true, self.false | other.false, self.close + other.close)

    def __or__(self, other: Verdict) -> Verdict:
        return ~(~self & ~other)


class _LocalOnlyError(Exception):
    """A part of a rule cannot be put in the engine's terms, so it is evaluated in pandas."""


class Division(NamedTuple):
    """A rule as two parts joined by &. Either may be None."""

    verdict: Verdict | None  # the engine's part, in its terms
    remote: Expression | None  # that part in ours
    local: Expression | None  # the part left to us


def divide(rule: Expression, numbers: Mapping[str, Number]) -> Division:
    """Divide a rule between the engine and us. ``numbers`` are the engine's numeric columns."""
    if any(node.kind == "call" and node.value not in _ROW_WISE for node in rule.tree.walk()):
        return Division(None, None, rule)  # a statistic or the caller's function needs all rows
    verdicts, remote, local = [], [], []
    room = _MOST_NODES
    for conjunct in _conjuncts(rule.tree):
        nodes = list(conjunct.walk())
        try:
            if len(nodes) > room:
                raise _LocalOnlyError
            verdicts.append(_verdict(conjunct, numbers))
            remote.append(conjunct)
            room -= len(nodes)
        except _LocalOnlyError:
            local.append(conjunct)
    if not verdicts:
        return Division(None, None, rule)
    remainder = Expression.of_tree(_conjunction(local), rule.label) if local else None
    if remainder is not None and not remainder.columns:
        # A constant, such as TRUE, gives a value for each row only beside a column.
        if not all(_is_true(node) for node in local):
            return Division(None, None, rule)
        remainder = None
    verdict = reduce(operator.and_, verdicts)
    return Division(verdict, Expression.of_tree(_conjunction(remote), rule.label), remainder)


def _is_true(node: Node) -> bool:
    return node.kind == "literal" and node.value is True


def _conjuncts(tree: Node) -> Iterator[Node]:
    """The conditions that & joins at the top of a rule."""
    pending = [tree]
    while pending:
        node = pending.pop().ungrouped
        if node.kind == "operator" and node.value == "&":
            pending.extend(reversed(node.args))
        else:
            yield node


def _conjunction(nodes: Sequence[Node]) -> Node:
    """Conditions joined by &, in a balanced tree, which is shallow however many they are."""
    if len(nodes) == 1:
        return nodes[0]
    half = len(nodes) // 2
    return Node("operator", "&", (_conjunction(nodes[:half]), _conjunction(nodes[half:])), ("", ""))


def _verdict(node: Node, numbers: Mapping[str, Number]) -> Verdict:
    """A condition in the engine's terms. Raises ``_LocalOnlyError`` if it cannot be put in them."""
    node = node.ungrouped
    if node.kind == "operator" and node.value in ("&", "|", "!"):
        operands = [_verdict(arg, numbers) for arg in node.args]
        if node.value == "!":
            return ~operands[0]
        return reduce(operator.and_ if node.value == "&" else operator.or_, operands)
    if node.calls("is.na"):
        value = _number(node.args[0], numbers).value
        if not isinstance(value, nw.Expr):
            raise _LocalOnlyError
        return Verdict(value.is_null(), ~value.is_null())
    if node.kind == "chain" and set(node.names) <= set(_COMPARISONS):
        sides = itertools.pairwise(_number(arg, numbers) for arg in node.args)
        return reduce(operator.and_, map(_compared, node.names, sides))
    raise _LocalOnlyError


def _compared(sign: str, sides: tuple[Number, Number]) -> Verdict:
    """A comparison of two columns or numbers, which is unknown where either is null."""
    left, right = sides
    columns = [side.value for side in sides if isinstance(side.value, nw.Expr)]
    if not columns:
        raise _LocalOnlyError
    known = reduce(operator.and_, (~column.is_null() for column in columns))
    holds = _COMPARISONS[sign](left.value, right.value)
    if (left.exact and right.exact) or _keeps_order(left, right) or _keeps_order(right, left):
        return Verdict(known & holds, known & ~holds)
    close = (left.value - right.value).abs() <= (left.size + right.size) * _CLOSE
    return Verdict(known & holds, known & ~holds, (known & close,))


def _keeps_order(column: Number, cut_off: Number) -> bool:
    """Whether this is a float column against a whole number, which no rounding takes it across."""
    if not (column.is_float_column and isinstance(cut_off.value, float)):
        return False
    return cut_off.value.is_integer() and abs(cut_off.value) <= _WHOLE_IN_SINGLE


def _number(node: Node, numbers: Mapping[str, Number]) -> Number:
    """A number, or arithmetic on numeric columns, in the engine's terms."""
    node = node.ungrouped
    if node.kind == "column" and node.value[0] in numbers:
        return numbers[node.value[0]]
    if node.kind == "literal" and isinstance(node.value, int | float) and math.isfinite(node.value):
        return Number(float(node.value), abs(float(node.value)))
    if node.kind == "operator" and node.value == "-" and len(node.args) == 1:
        number = _number(node.args[0], numbers)
        return number._replace(value=number.value * -1.0)
    signs = node.names if node.is_sum else (node.value,) if node.kind == "operator" else ()
    if not signs or len(signs) != len(node.args) - 1 or not set(signs) <= set(_ARITHMETIC):
        raise _LocalOnlyError
    first, *operands = (_number(arg, numbers) for arg in node.args)
    value, size = first.value, first.size
    for sign, operand in zip(signs, operands, strict=True):
        value = _ARITHMETIC[sign](value, operand.value)
        size = size * operand.size if sign == "*" else size + operand.size
    if isinstance(value, nw.Expr):  # Inf - Inf is NaN, which some engines take for a large number
        value = value.fill_nan(None)
    return Number(value, size, all(number.exact for number in (first, *operands)))
