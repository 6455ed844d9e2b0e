"""The parts of an eligibility rule that another engine is sure to decide as we would.

Those are comparisons of numbers. Text is left to us, since engines differ on spaces and case.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any, NamedTuple

import narwhals as nw

from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.syntax import Node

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


class Verdict(NamedTuple):
    """Where a condition is true and where it is false, as the engine's expressions.

    Where neither holds, it is unknown. Engines differ on nulls, so these are never null.
    """

    true: nw.Expr
    false: nw.Expr

    def __invert__(self) -> Verdict:
        return Verdict(self.false, self.true)

    def __and__(self, other: Verdict) -> Verdict:
        return Verdict(self.true & other.true, self.false | other.false)

    def __or__(self, other: Verdict) -> Verdict:
        return ~(~self & ~other)


class _OursError(Exception):
    """This part must be worked out here."""


def split(
    rule: Expression, numbers: Mapping[str, nw.Expr]
) -> tuple[Verdict | None, Expression | None]:
    """A rule as the part that the engine can decide and the part left to us, joined by &.

    Either may be None. ``numbers`` are the engine's numeric columns.
    """
    if any(node.kind == "call" and node.value not in _ROW_WISE for node in rule.tree.walk()):
        return None, rule  # it may be a statistic or the caller's function, which needs all rows
    theirs, ours = [], []
    for conjunct in _conjuncts(rule.tree):
        try:
            theirs.append(_verdict(conjunct, numbers))
        except _OursError:
            ours.append(conjunct)
    remainder = reduce(lambda a, b: Node("operator", "&", (a, b), ("", "")), ours) if ours else None
    return (
        reduce(operator.and_, theirs) if theirs else None,
        None if remainder is None else Expression.of_tree(remainder, rule.label),
    )


def _conjuncts(node: Node) -> Iterator[Node]:
    """The conditions that & joins at the top of a rule."""
    node = node.ungrouped
    if node.kind == "operator" and node.value == "&":
        for arg in node.args:
            yield from _conjuncts(arg)
    else:
        yield node


def _verdict(node: Node, numbers: Mapping[str, nw.Expr]) -> Verdict:
    """A condition in the engine's terms. Raises ``_OursError`` if it cannot be put in them."""
    node = node.ungrouped
    if node.kind == "operator" and node.value in ("&", "|", "!"):
        parts = [_verdict(arg, numbers) for arg in node.args]
        return (
            ~parts[0]
            if node.value == "!"
            else reduce(operator.and_ if node.value == "&" else operator.or_, parts)
        )
    if node.calls("is.na"):
        lacking = _number(node.args[0], numbers).is_null()
        return Verdict(lacking, ~lacking)
    if node.kind == "chain" and set(node.names) <= set(_COMPARISONS):
        sides = itertools.pairwise(_number(arg, numbers) for arg in node.args)
        return reduce(operator.and_, map(_compared, node.names, sides))
    raise _OursError


def _compared(sign: str, sides: tuple[Any, Any]) -> Verdict:
    """A comparison of two columns or numbers, which is unknown where either is null."""
    columns = [side for side in sides if isinstance(side, nw.Expr)]
    if not columns:
        raise _OursError
    known = reduce(operator.and_, (~side.is_null() for side in columns))
    holds = _COMPARISONS[sign](*sides)
    return Verdict(known & holds, known & ~holds)


def _number(node: Node, numbers: Mapping[str, nw.Expr]) -> Any:
    """A number, or arithmetic on numeric columns, in the engine's terms."""
    node = node.ungrouped
    if node.kind == "column" and node.value[0] in numbers:
        return numbers[node.value[0]]
    if node.kind == "literal" and isinstance(node.value, int | float) and node.value == node.value:
        return float(node.value)
    if node.kind == "operator" and node.value == "-" and len(node.args) == 1:
        return _number(node.args[0], numbers) * -1.0
    signs = node.names if node.is_sum else (node.value,) if node.kind == "operator" else ()
    if not signs or len(signs) != len(node.args) - 1 or not set(signs) <= set(_ARITHMETIC):
        raise _OursError
    value, *others = (_number(arg, numbers) for arg in node.args)
    for sign, operand in zip(signs, others, strict=True):
        value = _ARITHMETIC[sign](value, operand)
    return value
