"""A formula's text to its left side and its terms."""

from __future__ import annotations

import keyword
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce

from pdtransport.errors import TransportError
from pdtransport.formulas.algebra import Expansion, Term
from pdtransport.formulas.binding import variables
from pdtransport.formulas.expressions import Expression, translate
from pdtransport.formulas.functions import CONSTANTS, unqualified
from pdtransport.formulas.names import unknown_column
from pdtransport.formulas.survival import time_and_status
from pdtransport.formulas.syntax import Node, parse
from pdtransport.formulas.tokens import Token, spelled, tokenize, unparsable


@dataclass(frozen=True)
class Terms:
    """A right side. The intercept is the empty term; ``offsets`` are what offset() is given."""

    terms: tuple[Term, ...] = ((),)
    offsets: tuple[Expression, ...] = ()
    written: tuple[Expression, ...] = field(default=(), repr=False)
    nested: tuple[Term, ...] = field(default=(), repr=False)  # with b / a for each a %in% b

    @cached_property
    def variables(self) -> tuple[Expression, ...]:
        """The expressions in the order in which they were written, on which R's coding depends."""
        used = set(self.expressions)
        return tuple(dict.fromkeys(e for e in self.written + self.expressions if e in used))

    @cached_property
    def expressions(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(e for term in self.terms for e in term))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(e.label for e in term) for term in self.terms if term)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(c for e in self.expressions + self.offsets for c in e.columns))

    def without(self, expressions: Collection[Expression]) -> Terms:
        """With these taken out of every term: a:x becomes x."""
        kept = (tuple(e for e in term if e not in expressions) for term in self.terms)
        terms = {frozenset(term): term for term in kept}.values()
        return replace(self, terms=tuple(sorted(terms, key=len)), nested=())

    @cached_property
    def exposure(self) -> Expression | None:
        """What the offsets together are the logarithm of."""
        return reduce(_product, map(_exponential, self.offsets)) if self.offsets else None


def _exponential(offset: Expression) -> Expression:
    tree = offset.tree
    if tree.calls("log", "np.log") and len(tree.args) == 1:
        return Expression.of_tree(tree.args[0], tree.args[0].text)
    return Expression.of_tree(Node("call", "exp", (tree,), ("x",)), f"exp({offset.label})")


def _product(first: Expression, second: Expression) -> Expression:
    label = " * ".join(f"({e.label})" if e.tree.is_sum else e.label for e in (first, second))
    return Expression.of_tree(Node("operator", "*", (first.tree, second.tree), ("", "")), label)


@lru_cache(maxsize=256)
def left_side(formula: str, columns: tuple[str, ...]) -> Expression | None:
    if formula in columns:
        return Expression.of_column(formula)
    left, _ = _sides(formula)
    if not left:
        return None
    node = _parse(left, formula, columns)
    if node.calls("cbind"):
        raise TransportError(
            f"The left side {node.text!r} must give one column. Make one call for each outcome; "
            "for successes and failures, give each person a row with a 0/1 outcome."
        )
    return translate(node, columns)


@lru_cache(maxsize=256)
def survival_side(formula: str, columns: tuple[str, ...]) -> tuple[Expression, Expression] | None:
    """The time and the status, if the left side is Surv(time, status)."""
    left = [] if formula in columns else _sides(formula)[0]
    node = _parse(left, formula, columns).ungrouped if left else None
    if node is None or node.kind != "call" or unqualified(node.value) != "Surv":
        return None
    time, status = time_and_status(node)
    return translate(time, columns), translate(status, columns)


@lru_cache(maxsize=256)
def right_side(formula: str, columns: tuple[str, ...], free: tuple[str, ...]) -> Terms | None:
    """The terms, or None for a bare name. ``free`` is what a dot stands for."""
    right = None if formula in columns else _sides(formula)[1]
    if right is None:
        return None
    known = dict.fromkeys(columns)
    node = _parse(right, formula, known)
    expansion = Expansion(node, formula, known, free, nest=False)
    if not expansion.terms:
        raise unparsable(formula, "it has no terms and no intercept")
    nested = Expansion(node, formula, known, free, nest=True).terms if "%in%" in formula else ()
    return Terms(expansion.terms, tuple(expansion.offsets), expansion.written, nested)


@lru_cache(maxsize=256)
def condition(text: str, columns: tuple[str, ...]) -> Expression:
    """A rule such as "age >= 50 & sbp > 130". Unlike a term, it may use is.na."""
    return Expression.of_column(text) if text in columns else _expression(text, columns, True)


@lru_cache(maxsize=256)
def expression_of(label: str, columns: tuple[str, ...]) -> Expression:
    """The calculation that has this label."""
    return _expression(label, columns, False)


def _expression(text: str, columns: tuple[str, ...], rule: bool) -> Expression:
    tokens = tokenize(text)
    if not tokens or tokens[0].text == "~":  # R's start of a formula, but Python's "not"
        raise unparsable(text, "a rule is a condition without ~, such as age >= 50 & !smoker")
    return translate(_parse(tokens, text, columns), columns, rule)


@lru_cache(maxsize=256)
def variable_names(text: str) -> tuple[str, ...]:
    """The names that a formula or an expression uses as variables; none if it does not parse."""
    try:
        trees = [parse(side, text) for side in _sides(text) if side]
    except TransportError:
        return ()
    return tuple(dict.fromkeys(name for tree in trees for name in variables(tree)))


def quoted(column: str) -> str:
    """In backticks, if it needs them."""
    plain = column.isidentifier() and not keyword.iskeyword(column) and column not in CONSTANTS
    return column if plain and variable_names(column) == (column,) else f"`{column}`"


@lru_cache(maxsize=256)
def spaced(formula: str) -> str:
    """The formula with a space around each outer ~, + and *, so that a report can wrap it."""
    tokens = tokenize(formula)
    wide = [token.depth == 0 and token.text in ("~", "+", "*") for token in tokens]
    return spelled(
        [t._replace(space=" ") if wide[i] or wide[i - 1] else t for i, t in enumerate(tokens)]
    )


def _sides(formula: str) -> tuple[list[Token], list[Token] | None]:
    tokens = tokenize(formula)
    tildes = [i for i, token in enumerate(tokens) if token.text == "~" and token.depth == 0]
    if not tokens or len(tildes) > 1 or tildes == [len(tokens) - 1]:
        raise unparsable(formula, "it needs one ~ with terms after it, or a column's name alone")
    return (tokens[: tildes[0]], tokens[tildes[0] + 1 :]) if tildes else (tokens, None)


def _parse(tokens: Sequence[Token], formula: str, columns: Collection[str]) -> Node:
    try:
        return parse(tokens, formula)
    except TransportError:
        # A name with spaces or symbols that lacks its backticks is the likelier fault.
        text = spelled([token for token in tokens if token.kind not in ("quoted", "text")])
        odd = [column for column in columns if not column.isidentifier() and column in text]
        for token in tokens:
            unknown = token.kind == "name" and token.text not in columns
            if unknown and any(token.text in column for column in odd):
                raise unknown_column(token.text, columns) from None
        raise
