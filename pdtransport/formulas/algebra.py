"""R's algebra of terms: what +, -, :, *, /, ^ and %in% make of the variables on a right side."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from pdtransport.errors import TransportError
from pdtransport.formulas.binding import Scope
from pdtransport.formulas.expressions import Expression, translate
from pdtransport.formulas.functions import STATISTICS, unqualified
from pdtransport.formulas.limits import MAX_COLUMNS
from pdtransport.formulas.refusals import RANDOM_EFFECTS
from pdtransport.formulas.syntax import Node
from pdtransport.formulas.tokens import unparsable

Term: TypeAlias = tuple[Expression, ...]

_CROSSING = (":", "*", "/", "%in%")
_MAX_POWER = 99  # beyond any real model's order of interaction
_MAX_PRODUCTS = 200_000  # that one operator may form before duplicates are removed


class Expansion:
    """A right side's terms, by their number of variables, and its offsets.

    With ``nest``, a %in% b is read as b / a, which often spans the same with simpler columns.
    """

    def __init__(
        self, node: Node, formula: str, scope: Scope, free: Sequence[str], nest: bool
    ) -> None:
        self._formula = formula
        self._scope = scope
        self._free = free
        self._nest = nest
        self._intercept = True
        self._seen: dict[Expression, Expression] = {}  # so that the first spelling names each
        self.offsets: dict[Expression, None] = {}
        terms = sorted(self._expand(node, adding=True, alone=True), key=len)
        self.terms: tuple[Term, ...] = ((), *terms) if self._intercept else tuple(terms)
        self.written = tuple(self._seen)

    def _expand(self, node: Node, adding: bool, alone: bool) -> list[Term]:
        """The terms of a node, in the order written. It also notes the intercept and offsets.

        ``adding`` is false under a minus sign, and ``alone`` is false inside an interaction.
        """
        if node.kind == "group" and node.value == "(":
            inner = node.args[0]
            if _is_calculation(inner):
                return self._calculation(inner, bracketed=True)
            return self._expand(inner, adding, alone)
        if node.is_sum:
            return self._sum(node, adding, alone)
        if node.kind == "literal":
            if node.value not in (0, 1):
                raise self._error(f"{node.text} is no column, and has a meaning only inside I()")
            self._intercept = bool(node.value) == adding
            return []
        if node.kind == "name" and node.value == ".":
            if not self._free:
                raise self._error("no column is left for the dot to stand for")
            return self._distinct(self._term(Expression.of_column(name)) for name in self._free)
        if node.kind == "call" and unqualified(node.value) == "offset":
            if not (adding and alone and node.names in (("",), ("object",))):
                raise self._error("offset() takes one value, and can only be added with +")
            self.offsets[translate(node.args[0], self._scope)] = None
            return []
        if _is_calculation(node):
            return self._calculation(node, bracketed=False)
        if node.kind != "operator":
            return [self._term(translate(node, self._scope))]
        if len(node.args) == 1:
            inner_terms = self._expand(node.args[0], adding == (node.value == "+"), alone)
            return inner_terms if node.value == "+" else []
        return self._power(node, adding) if node.value == "^" else self._cross(node, adding)

    def _sum(self, node: Node, adding: bool, alone: bool) -> list[Term]:
        """a + b - c: each plus adds terms, and each minus removes those that came before it."""
        terms: dict[frozenset[Expression], Term] = {}
        for sign, arg in zip(("+", *node.names), node.args, strict=True):
            if sign == "-" and arg.calls(*STATISTICS):
                raise self._error(f"outside I(), a minus removes a term; write I({node.text})")
            for term in self._expand(arg, adding == (sign == "+"), alone):
                if sign == "+":
                    terms.setdefault(frozenset(term), term)
                else:
                    terms.pop(frozenset(term), None)
        return self._distinct(terms.values())

    def _cross(self, node: Node, adding: bool) -> list[Term]:
        """The terms of a:b, a * b = a + b + a:b, a / b = a + a:b, or a %in% b = b:a."""
        left, right = (self._expand(arg, adding, alone=False) for arg in node.args)
        if not (left and right):
            raise self._error(
                f"{node.value} needs a variable on each side; for arithmetic, write I({node.text})"
            )
        if node.value == "%in%":
            nested = self._products([_joined(*right)], left)
            return self._distinct(right + nested if self._nest else nested)
        if node.value == "/":
            return self._distinct(left + self._products([_joined(*left)], right))
        products = self._products(left, right)
        return products if node.value == ":" else self._distinct(left + right + products)

    def _power(self, node: Node, adding: bool) -> list[Term]:
        """(a + b + c)^k: the terms and their interactions up to order k."""
        base, power = node.args[0], node.args[1].ungrouped
        if base.value not in ("(", "."):
            raise self._error("outside I(), a power only crosses terms; write I(x^2)")
        if power.kind != "literal" or power.value not in range(1, _MAX_POWER + 1):
            raise self._error(f"a power of terms needs a whole number from 1 to {_MAX_POWER}")
        terms = crossed = self._expand(base, adding, alone=False)
        for _ in range(min(int(power.value), len(terms)) - 1):
            crossed = self._products(terms, crossed)
        return crossed

    def _calculation(self, node: Node, bracketed: bool) -> list[Term]:
        """A comparison or a remainder, which R takes as one variable."""
        if node.value == "|" and not any(_is_calculation(a.ungrouped) for a in node.args):
            raise TransportError(
                f"{node.text!r} looks like a random effect. {RANDOM_EFFECTS} For a logical or, "
                f"write I({node.text})."
            )
        if not bracketed and any(map(_joins_terms, node.args)):
            raise self._error(
                f"R would take all of {node.text!r} as one variable; put I() around the part "
                "that is a calculation"
            )
        return [self._term(translate(node, self._scope))]

    def _term(self, expression: Expression) -> Term:
        return (self._seen.setdefault(expression, expression),)

    def _products(self, left: list[Term], right: list[Term]) -> list[Term]:
        """The interaction of each term on the left with each on the right."""
        if len(left) * len(right) > _MAX_PRODUCTS:
            raise self._too_wide()
        return self._distinct(_joined(a, b) for a in left for b in right)

    def _distinct(self, terms: Iterable[Term]) -> list[Term]:
        """Each term once, where a:b and b:a are the same term."""
        by_variables: dict[frozenset[Expression], Term] = {}
        for term in terms:
            by_variables.setdefault(frozenset(term), term)
            if len(by_variables) > 2 * MAX_COLUMNS:  # some may yet be removed
                raise self._too_wide()
        return list(by_variables.values())

    def _too_wide(self) -> TransportError:
        return TransportError(
            f"The formula {self._formula!r} expands to more than {MAX_COLUMNS:,} columns. "
            "Use fewer variables or interactions."
        )

    def _error(self, cause: str) -> TransportError:
        return unparsable(self._formula, cause)


def _joined(*terms: Term) -> Term:
    """One term with all the variables of these."""
    return tuple(dict.fromkeys(e for term in terms for e in term))


def _is_algebra(node: Node) -> bool:
    """Whether the node's operator has a meaning between terms."""
    return node.is_sum or (node.kind == "operator" and node.value in (*_CROSSING, "^", "+", "-"))


def _is_calculation(node: Node) -> bool:
    """An operator that has no meaning between terms, or %in% before a list of values."""
    if node.kind == "operator" and node.value == "%in%":
        listed = node.args[1]
        is_range = listed.value == ":" and all(a.kind == "literal" for a in listed.args)
        return listed.calls("c", "[]", "seq") or is_range or isinstance(_literal(listed), str)
    return node.kind in ("operator", "chain") and not _is_algebra(node)


def _literal(node: Node) -> object:
    return node.value if node.kind == "literal" else None


def _joins_terms(node: Node) -> bool:
    """Whether a calculation holds what looks like several terms, as a + x does in a + x > 1."""
    if _is_calculation(node):
        return any(map(_joins_terms, node.args))
    named = any(part.kind in ("name", "quoted") for part in node.walk())
    return _is_algebra(node) and len(node.args) > 1 and named
