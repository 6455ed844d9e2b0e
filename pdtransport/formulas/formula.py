"""A formula's text to its left side and its terms."""

from __future__ import annotations

import keyword
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, reduce, wraps
from typing import ParamSpec, TypeVar

from pdtransport.errors import TransportError
from pdtransport.formulas.algebra import Expansion, Term
from pdtransport.formulas.binding import Scope, variables
from pdtransport.formulas.expressions import Expression, translate
from pdtransport.formulas.formulaic_api import is_formula_object
from pdtransport.formulas.functions import CONSTANTS, unqualified
from pdtransport.formulas.names import unknown_column
from pdtransport.formulas.objects import written_out
from pdtransport.formulas.supplied import Functions
from pdtransport.formulas.survival import time_and_status
from pdtransport.formulas.syntax import Node, parse
from pdtransport.formulas.tokens import Token, spelled, tokenize, unparsable

__all__ = [
    "Terms",
    "condition",
    "expression_of",
    "is_formula_object",
    "left_side",
    "quoted",
    "right_side",
    "spaced",
    "survival_side",
    "text_of",
    "variable_names",
]

Arguments = ParamSpec("Arguments")
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Terms:
    """A right side, expanded. A term is a tuple of expressions, and the intercept an empty one.

    ``offsets`` are what offset() is given. ``written`` has the expressions in the order of the
    text.
    """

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
        """Each expression once, in the order of the terms."""
        return tuple(dict.fromkeys(e for term in self.terms for e in term))

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The terms as text, without the intercept."""
        return tuple(":".join(e.label for e in term) for term in self.terms if term)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The frame's columns behind the terms and the offsets."""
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
    """exp(offset), which is x for the offset log(x)."""
    tree = offset.tree
    if tree.calls("log", "np.log") and len(tree.args) == 1:
        return Expression.of_tree(tree.args[0], tree.args[0].text)
    return Expression.of_tree(Node("call", "exp", (tree,), ("x",)), f"exp({offset.label})")


def _product(first: Expression, second: Expression) -> Expression:
    label = " * ".join(f"({e.label})" if e.tree.is_sum else e.label for e in (first, second))
    return Expression.of_tree(Node("operator", "*", (first.tree, second.tree), ("", "")), label)


def _cached_without_functions(read: Callable[Arguments, Parsed]) -> Callable[Arguments, Parsed]:
    """Remember the results of calls that have only text, and no mapping of functions.

    A cache would keep a caller's functions, and the data that they refer to, alive.
    """
    cached = lru_cache(maxsize=256)(read)

    @wraps(read)
    def choose(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Parsed:
        only_text = all(x is None or isinstance(x, str | tuple) for x in (*args, *kwargs.values()))
        reader: Callable[..., Parsed] = cached if only_text else read
        return reader(*args, **kwargs)

    return choose


def text_of(formula: object) -> str:
    """A formula as text: a string as it stands, or the terms of a ``formulaic.Formula``.

    An object without a left side is a right side, so ``Formula("x")`` gives "~ x".
    """
    if isinstance(formula, str):
        return formula
    if not is_formula_object(formula):
        raise TransportError(
            f"A formula must be text or a formulaic.Formula, not {type(formula).__name__}."
        )
    return written_out(formula, quoted)


@_cached_without_functions
def left_side(
    formula: str, columns: tuple[str, ...], functions: Functions | None = None
) -> Expression | None:
    """What stands before the ~, or the whole text if there is none; None for "~ x"."""
    scope = Scope(columns, functions or {})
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
    return translate(node, scope)


@_cached_without_functions
def survival_side(
    formula: str, columns: tuple[str, ...], functions: Functions | None = None
) -> tuple[Expression, Expression] | None:
    """The time and the status, if the left side is Surv(time, status)."""
    left = [] if formula in columns else _sides(formula)[0]
    node = _parse(left, formula, columns).ungrouped if left else None
    if node is None or node.kind != "call" or unqualified(node.value) != "Surv":
        return None
    time, status = time_and_status(node)
    scope = Scope(columns, functions or {})
    return translate(time, scope), translate(status, scope)


@_cached_without_functions
def right_side(
    formula: str,
    columns: tuple[str, ...],
    free: tuple[str, ...],
    functions: Functions | None = None,
) -> Terms | None:
    """The terms, or None for a bare name. ``free`` is what a dot stands for."""
    right = None if formula in columns else _sides(formula)[1]
    if right is None:
        return None
    scope = Scope(dict.fromkeys(columns), functions or {})
    node = _parse(right, formula, scope.columns)
    expansion = Expansion(node, formula, scope, free, nest=False)
    if not expansion.terms:
        raise unparsable(formula, "it has no terms and no intercept")
    nested = Expansion(node, formula, scope, free, nest=True).terms if "%in%" in formula else ()
    return Terms(expansion.terms, tuple(expansion.offsets), expansion.written, nested)


@_cached_without_functions
def condition(
    text: str, columns: tuple[str, ...], functions: Functions | None = None
) -> Expression:
    """A rule such as "age >= 50 & sbp > 130". Unlike a term, it may use is.na."""
    scope = Scope(columns, functions or {}, is_rule=True)
    return Expression.of_column(text) if text in columns else _expression(text, scope)


@_cached_without_functions
def expression_of(
    label: str, columns: tuple[str, ...], functions: Functions | None = None
) -> Expression:
    """The calculation that has this label."""
    return _expression(label, Scope(columns, functions or {}))


def _expression(text: str, scope: Scope) -> Expression:
    tokens = tokenize(text)
    if not tokens or tokens[0].text == "~":  # R's start of a formula, but Python's "not"
        raise unparsable(text, "a rule is a condition without ~, such as age >= 50 & !smoker")
    return translate(_parse(tokens, text, scope.columns), scope)


@lru_cache(maxsize=256)
def variable_names(text: str) -> tuple[str, ...]:
    """The names that a formula or an expression uses as variables; none if it does not parse."""
    try:
        trees = [parse(side, text) for side in _sides(text) if side]
    except TransportError:
        return ()
    return tuple(dict.fromkeys(name for tree in trees for name in variables(tree)))


def quoted(column: str) -> str:
    """A column's name as a formula spells it: in backticks, if it needs them."""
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
    """The tokens before the ~ and after it. Without a ~, the right side is None."""
    tokens = tokenize(formula)
    tildes = [i for i, token in enumerate(tokens) if token.text == "~" and token.depth == 0]
    if not tokens or len(tildes) > 1 or tildes == [len(tokens) - 1]:
        raise unparsable(formula, "it needs one ~ with terms after it, or a column's name alone")
    return (tokens[: tildes[0]], tokens[tildes[0] + 1 :]) if tildes else (tokens, None)


def _parse(tokens: Sequence[Token], formula: str, columns: Collection[str]) -> Node:
    """The tree of one side, with a better error if a column's name lacks its backticks."""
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
