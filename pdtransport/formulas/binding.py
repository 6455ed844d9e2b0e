"""Settling what each name in a tree stands for: a column, a constant or a function."""

from __future__ import annotations

import keyword
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from pdtransport.errors import TransportError, Unavailable
from pdtransport.formulas.functions import CONSTANTS, FUNCTIONS, find_function, unqualified
from pdtransport.formulas.library.contrasts import R_SCHEMES, Contrast
from pdtransport.formulas.library.operators import OPERATORS
from pdtransport.formulas.library.strings import STRINGS
from pdtransport.formulas.names import unknown_column
from pdtransport.formulas.refusals import cannot_call
from pdtransport.formulas.signatures import signature
from pdtransport.formulas.supplied import Functions
from pdtransport.formulas.syntax import Node
from pdtransport.formulas.values import Refusal

# How a column is to be read, which its place in the formula decides:
#   covariate  as numbers, truth values or labels, whichever it holds
#   numbers    as numbers, even if they are stored as text
#   labels     as labels, because it is compared with text
#   declared   as labels that the user has said are meant as they stand, so they are not checked
#   factor     like "declared", but a categorical column keeps its unused levels
#   converted  like "numbers", but a categorical column stays one, with its unused levels
Reading: TypeAlias = Literal["covariate", "numbers", "labels", "declared", "factor", "converted"]

FACTOR_MAKERS = ("C", "factor", "as.factor", "relevel", "ordered", "as.ordered", "droplevels")
_READINGS: dict[str, Reading] = {
    **dict.fromkeys((*FACTOR_MAKERS, *STRINGS, "as.character", "hashed"), "declared"),
    **dict.fromkeys(("C", "as.factor", "relevel", "interaction"), "factor"),
    **dict.fromkeys(("as.numeric", "as.double", "as.integer"), "converted"),
}
# Functions whose result spans the same whichever basis of a spline they are given.
_KEEP_A_SPAN = ("I", "cbind", "scale", "center", "[:,", "[:,:")
_SYNTAX = ("offset", "Surv", "Q")  # written like functions, but read before any is looked up


@dataclass(frozen=True)
class Scope:
    """What a formula may name besides the built-in functions and constants."""

    columns: Collection[str]
    functions: Functions = field(default_factory=dict)  # the caller's
    is_rule: bool = False  # only a rule sees missing values, and so may ask for them

    def __post_init__(self) -> None:
        for name, function in self.functions.items():
            _check_supplied(name, function)


def _check_supplied(name: object, function: object) -> None:
    """Refuse an entry of ``functions=`` that no formula could call."""
    words = name.split(".") if isinstance(name, str) else [""]
    if not all(word.isidentifier() and not keyword.iskeyword(word) for word in words):
        raise TransportError(
            f"A formula could not call {name!r} in functions=. Give it a plain name, like 'squash'."
        )
    is_method = len(words) > 1 and f".{words[-1]}" in FUNCTIONS
    if find_function(str(name)) or name in _SYNTAX or is_method:
        raise TransportError(
            f"Formulas already have a function {name!r}, so yours in functions= would be "
            f"ambiguous. Give it another name, such as 'my_{words[-1]}'."
        )
    if not (callable(function) or isinstance(function, Unavailable)):
        raise TransportError(
            f"functions[{name!r}] must be a function, not {type(function).__name__}. Write a "
            "fixed value into the formula itself."
        )


def _as_method(node: Node) -> Node:
    """The call age.clip(0) as .clip(age, 0); any other call as it stands.

    The tokenizer takes age.clip for one name, as it does weighted.mean.
    """
    owner, _, method = node.value.rpartition(".")
    if not owner or owner == "np" or "::" in owner or node.value in FUNCTIONS:
        return node
    if f".{method}" not in FUNCTIONS:
        return node
    first = Node("quoted", owner, tokens=node.tokens[:1])
    return node._replace(value=f".{method}", args=(first, *node.args), names=("", *node.names))


def _scheme(call: Node, i: int) -> str | None:
    """The contrasts that R lets C(x, sum) name by a bare word."""
    arg = call.args[i]
    second = call.names[i] == "contr" or (i == 1 and not call.names[i])
    named = unqualified(call.value) == "C" and second and arg.kind == "name"
    return arg.value if named and arg.value in R_SCHEMES else None


def variables(node: Node) -> Iterator[str]:
    """The names that an unbound tree uses as variables, from left to right."""
    if node.kind == "call":
        node = _as_method(node)
    if node.kind == "quoted" or (
        node.kind == "name" and node.value != "." and unqualified(node.value) not in CONSTANTS
    ):
        yield node.value
    for i, arg in enumerate(node.args):
        if not (node.kind == "call" and _scheme(node, i)):
            yield from variables(arg)


def bind(node: Node, scope: Scope) -> Node:
    """The tree with columns, literals and checked calls for its names, and without brackets."""
    if node.ungrouped.kind == "name" and node.ungrouped.value not in scope.columns:
        raise unknown_column(node.ungrouped.value, scope.columns)
    return _Binder(scope).bind(node, "covariate", whole_term=True)


class _Binder:
    """Walks down a tree and resolves each name in a scope."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def bind(self, node: Node, reading: Reading, whole_term: bool = False) -> Node:
        """The bound node. ``reading`` is how to read it if it is a column.

        ``whole_term`` says that nothing above it does more than rescale it or pick its columns.
        """
        if node.kind == "group":
            return self.bind(node.args[0], reading, whole_term)
        if node.kind == "literal":
            return node
        if node.kind in ("name", "quoted"):
            if node.value in self.scope.columns:
                return node._replace(kind="column", value=(node.value, reading))
            if node.kind == "name" and unqualified(node.value) in CONSTANTS:
                return node._replace(kind="literal", value=CONSTANTS[unqualified(node.value)])
            raise unknown_column(node.value, self.scope.columns)
        if node.kind == "call" and node.value in self.scope.functions:
            return self.supplied_call(node)
        if node.kind == "call":
            return self.call(_as_method(node), whole_term)
        if node.kind == "operator" and node.value not in OPERATORS:
            raise TransportError(
                f"A formula has no operator {node.value}. Write {node.text!r} with %in%, ! and "
                "comparisons, or compute the column beforehand."
            )
        reading = "labels" if _compares_with_text(node) else "covariate"
        return node._replace(args=tuple(self.bind(arg, reading) for arg in node.args))

    def supplied_call(self, node: Node) -> Node:
        """A call of one of the caller's functions, whose arguments Python will match."""
        function = self.scope.functions[node.value]
        if isinstance(function, Unavailable):
            raise replace(function, name=f"function {node.value!r}").error()
        keywords = [name for name in node.names if name]
        if len(set(keywords)) < len(keywords):
            raise TransportError(f"In {node.text!r}, an argument is given twice. Remove one.")
        args = tuple(self.bind(arg, "covariate") for arg in node.args)
        return node._replace(args=args, supplied=function)

    def call(self, node: Node, whole_term: bool) -> Node:
        """A call of a built-in function, with each argument's parameter in ``names``."""
        name = unqualified(node.value)
        if name == "[" and _is_python(node.args[0].ungrouped):
            name = "[0"
        function = find_function(name)
        if function is None or (name == "is.na" and not self.scope.is_rule):
            raise cannot_call(name)
        if name == "ns" and not whole_term:
            raise TransportError(
                f"{node.text!r} cannot go into a further calculation: its columns span the same "
                "curves as R's, but are not the same columns. Use it as a term of its own."
            )
        try:
            matched = signature(function).match(name.removeprefix("."), node.names)
        except Refusal as error:
            raise TransportError(f"In {node.text!r}, {error}.") from None
        args = []
        for i, (arg, parameter) in enumerate(zip(node.args, matched, strict=True)):
            reading: Reading = "covariate"
            if parameter in ("x", "object", ""):
                reading = "labels" if _compares_with_text(node) else _READINGS.get(name, reading)
            if scheme := _scheme(node, i):
                args.append(arg._replace(kind="literal", value=Contrast(scheme)))
            else:
                args.append(self.bind(arg, reading, whole_term and name in _KEEP_A_SPAN))
        return node._replace(value=name, args=tuple(args), names=tuple(matched))


def _compares_with_text(node: Node) -> bool:
    """Whether it tests for equality with text, so that a column in it is read as labels."""
    return node.tests_equality and any(map(_spells_text, node.args))


def _spells_text(node: Node) -> bool:
    """Whether it is text in quotes, or a list with such text."""
    node = node.ungrouped
    if node.calls("c", "[]"):
        return any(map(_spells_text, node.args))
    return node.kind == "literal" and isinstance(node.value, str)


def _is_python(node: Node) -> bool:
    """Whether a subscript after this counts from 0."""
    return node.kind == "call" and (node.value == "[]" or node.value.startswith("np."))
