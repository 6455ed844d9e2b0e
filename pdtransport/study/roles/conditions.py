"""Parsing ``eligible`` and ``by``: the calculations that choose and divide the people."""

from __future__ import annotations

from collections.abc import Mapping

from pdtransport.errors import TransportError, listing
from pdtransport.formulas.expressions import Expression
from pdtransport.formulas.formula import condition, left_side, right_side, variable_names
from pdtransport.formulas.functions import STATISTICS
from pdtransport.formulas.syntax import Node
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.outcome import outcome_sides


def parse_rule(
    request: Request, left: Mapping[str, Expression], frames: Frames
) -> Expression | None:
    """``eligible`` as a condition, which may not choose people by their outcome."""
    if request.eligible is None:
        return None
    rule = condition(request.eligible, frames.columns, request.functions)
    for side in outcome_sides(left):
        if set(side.columns) <= set(rule.columns):
            raise TransportError(
                f"eligible uses the outcome's column {listing(side.columns)}. Choosing people by "
                "their outcome biases the effect; use baseline columns, and observed= for losses."
            )
    return rule


def parse_subgroups(request: Request, columns: tuple[str, ...]) -> Expression | None:
    """``by``: a column, or a calculation on columns such as I(er >= 10)."""
    if request.by is None:
        return None
    calculates = request.by.startswith("I(") or set(variable_names(request.by)) & set(columns)
    if request.by in columns or not calculates:
        return Expression.of_column(request.by)  # if there is none such, reading it says so
    expression = left_side(request.by, columns, request.functions)
    if expression is None or right_side(request.by, columns, (), request.functions) is not None:
        raise TransportError(
            f"by={request.by!r} is a formula. Give a column, or a calculation such as "
            "'I(age > 65)'."
        )
    if _crosses_columns(expression):
        raise TransportError(
            f"by={request.by!r} would do arithmetic on the columns, not cross them. Give one "
            "column with a label for each combination, or put the arithmetic in I()."
        )
    if request.trials and any(map(_depends_on_rows, expression.tree.walk())):
        raise TransportError(
            f"by={request.by!r} takes a statistic from the rows, so each trial would have other "
            "subgroups. Write the cut-off as a number."
        )
    return expression


def _crosses_columns(expression: Expression) -> bool:
    """Whether it is a + b, a * b or a:b, which a caller may mean as every combination of both."""
    tree = expression.tree
    multiplies = tree.kind == "operator" and tree.value in ("*", ":")
    return len(expression.columns) > 1 and (expression.adds_columns or multiplies)


def _depends_on_rows(node: Node) -> bool:
    """Whether a call takes a statistic from the rows, as cut(x, 3) takes their range."""
    if node.calls("cut") and "breaks" in node.names:
        return node.args[node.names.index("breaks")].ungrouped.kind == "literal"
    return node.calls(*STATISTICS, "scale")
