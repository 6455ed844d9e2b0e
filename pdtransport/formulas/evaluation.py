"""Computing a bound tree from its columns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import pandas as pd

from pdtransport.formulas.binding import Reading
from pdtransport.formulas.context import Context
from pdtransport.formulas.functions import STATISTICS, find_function
from pdtransport.formulas.library.factors import as_factor
from pdtransport.formulas.library.operators import OPERATORS, both
from pdtransport.formulas.signatures import signature
from pdtransport.formulas.supplied import SuppliedCall
from pdtransport.formulas.syntax import Node
from pdtransport.formulas.values import Factor


def compute(node: Node, columns: Mapping[tuple[str, Reading], Any], context: Context) -> Any:
    """The value of a bound tree. ``columns`` has each column's values, by its name and reading."""
    if node.kind == "literal":
        return node.value
    if node.kind == "column":
        values, reading = columns[node.value], node.value[1]
        if reading in ("factor", "converted") and isinstance(values, pd.Categorical):
            return as_factor(values) if reading == "factor" else Factor(values)
        return values
    if node.kind == "call":
        return _call(node, columns, replace(context, call=node.text))
    args = (compute(arg, columns, context) for arg in node.args)
    if node.kind == "operator":
        return OPERATORS[node.value](*args)
    if node.is_sum:
        total = next(args)
        for sign, value in zip(node.names, args, strict=True):
            total = OPERATORS[sign](total, value)
        return total
    sides = list(args)
    return reduce(both, (OPERATORS[s](*sides[i : i + 2]) for i, s in enumerate(node.names)))


def _call(node: Node, columns: Mapping[tuple[str, Reading], Any], context: Context) -> Any:
    """The value of a call. A statistic is computed once, and then taken from what was learned."""
    if node.supplied is not None:
        arguments = [compute(arg, columns, context) for arg in node.args]
        return SuppliedCall(node.value, node.supplied, node.names, arguments).result()
    function = find_function(node.value)
    assert function is not None

    def run() -> Any:
        values = [compute(arg, columns, context) for arg in node.args]
        return signature(function).call(function, context, node.names, values)

    return context.learn(run) if node.value in STATISTICS else run()
