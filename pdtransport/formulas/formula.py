"""Parsing a formula into a left side and terms.

Each variable is replaced by a placeholder before the term algebra is expanded, so a column's name
is never pasted into code.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Expression, translate
from pdtransport.formulas.formulaic_api import expand
from pdtransport.formulas.tokens import Token, closing, spelled, tokenize, unparsable

MAX_COLUMNS = 2000
_MAX_PRODUCTS = 200_000  # that the algebra may form before duplicates are removed
_ALGEBRA = ("+", "-", "*", ":", "/", "^", "**", "%in%", "(", ")")

Term: TypeAlias = tuple[Expression, ...]


@dataclass(frozen=True)
class Terms:
    """A right side. The intercept is the empty term."""

    terms: tuple[Term, ...] = ((),)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(e for term in self.terms for e in term))

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(":".join(e.label for e in term) for term in self.terms if term)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for e in self.expressions for name in e.columns))


@lru_cache(maxsize=256)
def left_side(formula: str, columns: tuple[str, ...]) -> Expression | None:
    if formula in columns:
        return Expression.of_column(formula)
    left, _ = _sides(formula)
    return translate(left, columns) if left else None


@lru_cache(maxsize=256)
def right_side(formula: str, columns: tuple[str, ...], free: tuple[str, ...]) -> Terms | None:
    """The terms, or None for a bare name. ``free`` is what a dot stands for."""
    right = None if formula in columns else _sides(formula)[1]
    if right is None:
        return None
    placeholders: dict[Expression, str] = {}
    algebra: list[str] = []
    for item in _items(formula, right, columns, free):
        if isinstance(item, Expression):
            item = placeholders.setdefault(item, f"v{len(placeholders)}")
        algebra.append(item)
    if len(placeholders) > MAX_COLUMNS or _products(formula, algebra) > _MAX_PRODUCTS:
        raise TransportError(
            f"The formula {formula!r} expands to more than {MAX_COLUMNS:,} columns. "
            "Use fewer variables or interactions."
        )
    try:
        expanded = expand(" ".join(algebra))
    except Exception:
        raise unparsable(formula, "its operators do not join its terms") from None
    if not expanded:
        raise unparsable(formula, "it has no terms and no intercept")
    expressions = {name: expression for expression, name in placeholders.items()}
    return Terms(tuple(tuple(expressions[name] for name in term) for term in expanded))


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


def _items(
    formula: str, tokens: Sequence[Token], columns: Sequence[str], free: Sequence[str]
) -> list[Expression | str]:
    """The right side as variables and the symbols between them."""
    items: list[Expression | str] = []
    start = 0
    while start < len(tokens):
        token, end = tokens[start], start
        previous = items[-1] if items else ""
        if token.text == "{":
            end = closing(tokens, start)
        elif token.kind == "name" and [t.text for t in tokens[start + 1 : start + 2]] == ["("]:
            end = closing(tokens, start + 1)
        if end > start or token.kind in ("name", "quoted"):
            items.append(translate(tokens[start : end + 1], columns))
        elif token.text == ".":
            if not free:
                raise unparsable(formula, "no column is left for the dot to stand for")
            joined = [item for name in free for item in ("+", Expression.of_column(name))]
            items += ["(", *joined[1:], ")"]
        elif token.text in ("^", "**") and previous != ")":
            raise unparsable(formula, "outside I(), a power only crosses terms; write I(x^2)")
        elif token.text in _ALGEBRA or _is_literal(tokens, start):
            items.append(token.text)
        else:
            raise unparsable(formula, f"{token.text!r} has a meaning only inside I()")
        start = end + 1
    return items


def _is_literal(tokens: Sequence[Token], i: int) -> bool:
    """An exponent, or a 0 or 1 that stands for the intercept."""
    before = tokens[i - 1].text if i else "+"
    after = tokens[i + 1].text if i + 1 < len(tokens) else "+"
    if before in ("^", "**"):
        return tokens[i].text in tuple("123456789") and after not in ("^", "**")
    return tokens[i].text in ("0", "1") and before in ("+", "-", "(") and after in ("+", "-", ")")


def _products(formula: str, algebra: Sequence[str]) -> float:
    """A bound on the work of expanding, found without expanding."""
    levels = [[0.0, 1.0, 1.0]]  # for each open bracket: sum, product, last operand
    for previous, item in zip(["", *algebra], [*algebra, "+"], strict=True):
        total, product, last = levels[-1]
        if item == "(":
            levels.append([0.0, 1.0, 1.0])
        elif item == ")":
            levels.pop()
            levels[-1][2] = total + product * last
        elif item in ("+", "-"):
            levels[-1] = [total + product * last, 1.0, 1.0]
        elif item in ("*", ":", "/", "%in%"):
            levels[-1] = [total, product * (last + (item != ":")), 1.0]
        elif previous in ("^", "**"):
            if not item.isdigit():
                raise unparsable(formula, "a power needs a whole number from 1 to 9")
            levels[-1][2] = min(last, _MAX_PRODUCTS + 1) ** int(item)
    return levels[0][0]
