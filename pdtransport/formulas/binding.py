"""Settling what each name in a tree stands for: a column, a constant or a function."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Literal, TypeAlias

from pdtransport.errors import TransportError
from pdtransport.formulas.functions import CONSTANTS, FUNCTIONS, find_function, unqualified
from pdtransport.formulas.library.contrasts import R_SCHEMES, Contrast
from pdtransport.formulas.library.operators import OPERATORS
from pdtransport.formulas.library.strings import STRINGS
from pdtransport.formulas.names import unknown_column
from pdtransport.formulas.refusals import cannot_call
from pdtransport.formulas.signatures import signature
from pdtransport.formulas.syntax import Node
from pdtransport.formulas.values import Refusal

# "declared" labels are those that the user has said are meant as they stand. "factor" is the
# same, and "converted" is "numbers", except that both keep a categorical column with every level.
Reading: TypeAlias = Literal["covariate", "numbers", "labels", "declared", "factor", "converted"]

FACTOR_MAKERS = ("C", "factor", "as.factor", "relevel", "ordered", "as.ordered", "droplevels")
_READINGS: dict[str, Reading] = {
    **dict.fromkeys((*FACTOR_MAKERS, *STRINGS, "as.character"), "declared"),
    **dict.fromkeys(("C", "as.factor", "relevel", "interaction"), "factor"),
    **dict.fromkeys(("as.numeric", "as.double", "as.integer"), "converted"),
}
_KEEP_A_SPAN = ("I", "cbind", "scale", "center", "[:,", "[:,:")


def _as_method(node: Node) -> Node:
    """age.clip(0) is one name to the tokenizer, as is weighted.mean(x, w)."""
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
    if node.kind == "call":
        node = _as_method(node)
    if node.kind == "quoted" or (
        node.kind == "name" and node.value != "." and unqualified(node.value) not in CONSTANTS
    ):
        yield node.value
    for i, arg in enumerate(node.args):
        if not (node.kind == "call" and _scheme(node, i)):
            yield from variables(arg)


def bind(node: Node, columns: Collection[str], rule: bool = False) -> Node:
    """The tree with columns, literals and checked calls for its names, and without brackets.

    Only a ``rule`` sees missing values, and so may ask for them.
    """
    if node.ungrouped.kind == "name" and node.ungrouped.value not in columns:
        raise unknown_column(node.ungrouped.value, columns)
    return _Binder(columns, rule).bind(node, "covariate", whole_term=True)


class _Binder:
    def __init__(self, columns: Collection[str], rule: bool) -> None:
        self.columns, self.rule = columns, rule

    def bind(self, node: Node, reading: Reading, whole_term: bool = False) -> Node:
        if node.kind == "group":
            return self.bind(node.args[0], reading, whole_term)
        if node.kind == "literal":
            return node
        if node.kind in ("name", "quoted"):
            if node.value in self.columns:
                return node._replace(kind="column", value=(node.value, reading))
            if node.kind == "name" and unqualified(node.value) in CONSTANTS:
                return node._replace(kind="literal", value=CONSTANTS[unqualified(node.value)])
            raise unknown_column(node.value, self.columns)
        if node.kind == "call":
            return self.call(_as_method(node), whole_term)
        if node.kind == "operator" and node.value not in OPERATORS:
            raise TransportError(
                f"A formula has no operator {node.value}. Write {node.text!r} with %in%, ! and "
                "comparisons, or compute the column beforehand."
            )
        compares = {node.value, *node.names} & {"==", "!=", "%in%", "in", "not in"}
        reading = "labels" if compares and any(map(_spells_text, node.args)) else "covariate"
        return node._replace(args=tuple(self.bind(arg, reading) for arg in node.args))

    def call(self, node: Node, whole_term: bool) -> Node:
        name = unqualified(node.value)
        if name == "[" and _is_python(node.args[0].ungrouped):
            name = "[0"
        function = find_function(name)
        if function is None or (name == "is.na" and not self.rule):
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
                compares = name in (".isin", "np.isin") and any(map(_spells_text, node.args))
                reading = "labels" if compares else _READINGS.get(name, reading)
            if scheme := _scheme(node, i):
                args.append(arg._replace(kind="literal", value=Contrast(scheme)))
            else:
                args.append(self.bind(arg, reading, whole_term and name in _KEEP_A_SPAN))
        return node._replace(value=name, args=tuple(args), names=tuple(matched))


def _spells_text(node: Node) -> bool:
    node = node.ungrouped
    if node.calls("c", "[]"):
        return any(map(_spells_text, node.args))
    return node.kind == "literal" and isinstance(node.value, str)


def _is_python(node: Node) -> bool:
    """Whether a subscript after this counts from 0."""
    return node.kind == "call" and (node.value == "[]" or node.value.startswith("np."))
