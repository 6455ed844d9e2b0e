"""One variable of a formula: a column, or a calculation on columns in R's or Python's spelling."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing, suggestion
from pdtransport.formulas.functions import METHODS, Factor, namespace
from pdtransport.formulas.names import unknown_column
from pdtransport.formulas.tokens import Token, spelled, unparsable

# "declared" labels are those that the user has said are meant as they stand.
Reading: TypeAlias = Literal["covariate", "numbers", "labels", "declared"]

# Rewritten before parsing, which gives them R's precedence: a > 1 & b^2 < 2 needs no brackets.
_OPERATORS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_OPERATORS |= {"%in%": "in", "%%": "%"}
_READINGS: dict[str, Reading] = {"as.numeric": "numbers"}
_READINGS |= dict.fromkeys(("C", "factor", "as.factor", "relevel"), "declared")


@dataclass(frozen=True)
class Expression:
    """``code`` is Python in which ``_0``, ``_1``, ... stand for ``inputs``."""

    label: str = field(compare=False)
    code: str
    inputs: tuple[tuple[str, Reading], ...]

    @classmethod
    def of_column(cls, name: str) -> Expression:
        return cls(name, "_0", ((name, "covariate"),))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name, _ in self.inputs))

    @property
    def is_column(self) -> bool:
        return self.code == "_0"

    def evaluate(self, read: Callable[[str, Reading], Any]) -> Array | Factor:
        """Numbers or truth values, (rows,) or (rows, columns), or categories."""
        values = [read(*source) for source in self.inputs]
        result = values[0] if self.is_column else self._calculate(values)
        if isinstance(result, pd.Series):
            result = result.array if result.dtype == "category" else result.to_numpy()
        if isinstance(result, np.ndarray) and result.ndim == 1 and result.dtype.kind in "OU":
            result = pd.Categorical(result)
        if isinstance(result, pd.Categorical):
            result = Factor(result)
        flat = result.values if isinstance(result, Factor) else result
        if getattr(flat, "shape", ())[:1] != (len(values[0]),):
            raise TransportError(f"{self.label!r} does not give one value for each row.")
        self._check_finite(result)
        return result

    def _calculate(self, values: Sequence[Any]) -> Any:
        names = {f"_{i}": pd.Series(value) for i, value in enumerate(values)}
        try:
            with np.errstate(all="ignore"):
                return eval(_compiled(self.code), {"__builtins__": {}, **namespace(), **names})
        except Exception as error:
            raise TransportError(
                f"{self.label!r} cannot be computed from {listing(self.columns)}: {error}. "
                "Correct the term, or compute the column beforehand."
            ) from error

    def _check_finite(self, result: Array | Factor) -> None:
        if isinstance(result, Factor):
            good = result.values.codes >= 0
        elif result.dtype.kind in "biuf":
            good = np.isfinite(result)
        else:
            raise TransportError(f"{self.label!r} does not give real numbers or labels.")
        if not good.all():
            rows = np.count_nonzero(~good.reshape(len(good), -1).all(axis=1))
            raise TransportError(
                f"{self.label!r} is infinite or undefined in {rows:,} of its rows, as after a "
                f"log of 0 or a division by 0. Correct {listing(self.columns)} in those rows, "
                "or use a term that is defined there, such as log1p."
            )


def translate(tokens: Sequence[Token], columns: Collection[str]) -> Expression:
    """The expression that the tokens spell. Only the frame's columns can be variables."""
    label = spelled(tokens)
    if tokens[0].text == "{" and tokens[-1].text == "}":
        tokens = tokens[1:-1]
    texts = ["", "", *(token.text for token in tokens), "", ""]
    parts: list[str] = []
    inputs: list[tuple[str, Reading]] = []
    for i, token in enumerate(tokens):
        around = texts[i : i + 5]
        name, rest = _resolve(token, around, columns, alone=len(tokens) == 1)
        if name is not None:
            rest = f"_{len(inputs)}{rest}"
            inputs.append((name, _reading(around)))
        parts.append(rest)
    if not inputs:
        raise unparsable(label, "it uses no column")
    code = " ".join(parts)
    try:
        _compiled(code)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise unparsable(label, "it is not a valid expression") from None
    return Expression(inputs[0][0] if code == "_0" else label, code, tuple(inputs))


def _resolve(
    token: Token, around: Sequence[str], columns: Collection[str], alone: bool
) -> tuple[str | None, str]:
    """The column that a token names, if any, and the Python that follows or replaces it."""
    text, before, after = token.text, around[1], around[3]
    if token.kind not in ("name", "quoted"):
        return None, _OPERATORS.get(text, text)
    if token.kind == "name" and after == "(" and text not in ("and", "or", "not", "in"):
        return _resolve_call(text, before, columns)
    if token.kind == "name" and after == "=":
        return None, text
    if token.column in columns:
        return token.column, ""
    # Letters such as c and C are far likelier to be a misspelt column than a bare function.
    constant = text.split(".")[0] in namespace() and len(text) > 1 and text[0] != "_"
    if token.kind == "name" and not alone and (constant or text in ("and", "or", "not", "in")):
        return None, text
    raise unknown_column(token.column, columns)


def _resolve_call(name: str, before: str, columns: Collection[str]) -> tuple[str | None, str]:
    if name == "offset":
        raise TransportError(
            "offset() is not supported: a mean over the target needs each person's exposure. "
            "Model the rate instead, as in 'I(events / time) ~ age', with family='poisson'."
        )
    owner, _, method = name.rpartition(".")
    if method in METHODS and (owner in columns or before == "."):
        return owner or None, f".{method}" if owner else method
    if name in ("as.factor", "as.numeric"):
        return None, name.replace("as.", "as_.")
    functions = [key for key, item in namespace().items() if callable(item) and key[0] != "_"]
    if name not in functions and owner not in ("np", "contr"):
        raise TransportError(
            f"A formula cannot call {name!r}.{suggestion(name, functions)} "
            "For a function of your own, compute the column beforehand."
        )
    return None, name


def _reading(around: Sequence[str]) -> Reading:
    """How to read a column, given the two tokens on either side of it."""
    if around[0] in _READINGS and around[1] == "(" and around[3] in (",", ")"):
        return _READINGS[around[0]]
    for operator, other in ((around[3], around[4]), (around[1], around[0])):
        if operator in ("==", "!=") and other[:1] in ("'", '"'):
            return "labels"
    return "covariate"


@lru_cache(maxsize=1024)
def _compiled(code: str) -> CodeType:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # what Python only doubts, such as 2(x), does not parse
        tree = _Elementwise().visit(ast.parse(code, mode="eval"))
        return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Elementwise(ast.NodeTransformer):
    """Make logic work row by row, and arithmetic count truth values."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        return _call("_all" if isinstance(node.op, ast.And) else "_any", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", node.operand)
        return ast.UnaryOp(node.op, _call("_number", node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        left = node.left
        if isinstance(node.op, ast.Pow) and isinstance(left, ast.Constant):
            left = _call("float", left)  # 9^9^9 in whole numbers would never finish
        return ast.BinOp(_call("_number", left), node.op, _call("_number", node.right))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        operator = node.ops[0]
        if len(node.ops) > 1 or not isinstance(operator, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            return node
        function = "_isin" if isinstance(operator, ast.In | ast.NotIn) else "_equal"
        found = _call(function, node.left, node.comparators[0])
        return _call("_not", found) if isinstance(operator, ast.NotEq | ast.NotIn) else found
