"""One variable of a formula: a column, or a calculation on columns in R's or Python's spelling."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.formulas.binding import FACTOR_MAKERS, Reading, Scope, bind
from pdtransport.formulas.context import Context
from pdtransport.formulas.evaluation import compute
from pdtransport.formulas.library.factors import as_factor
from pdtransport.formulas.limits import enough_memory
from pdtransport.formulas.syntax import Node
from pdtransport.formulas.tokens import unparsable
from pdtransport.formulas.values import Factor, Refusal, categories, is_rows, number

__all__ = ["Expression", "Read", "Reading", "UndefinedTerm", "translate"]

Read: TypeAlias = Callable[[str, Reading], Any]


class UndefinedTerm(TransportError):
    """A term is infinite or undefined in some rows. Whoever knows those rows can say more."""

    term: str
    rows: Array  # a mask


@dataclass(frozen=True)
class Expression:
    """One variable of a formula, such as age or log(age + 1), as a bound tree with a label.

    Two expressions are equal if their trees are, however they were spaced or quoted.
    """

    label: str = field(compare=False)
    key: str = field(repr=False)
    tree: Node = field(compare=False, repr=False)

    @classmethod
    def of_tree(cls, tree: Node, label: str) -> Expression:
        key = " ".join(f"{n.kind}{n.value!r}{n.names}" for n in tree.walk())
        return cls(tree.value[0] if tree.kind == "column" else label, key, tree)

    @classmethod
    def of_column(cls, name: str) -> Expression:
        return cls.of_tree(Node("column", (name, "covariate")), name)

    @cached_property
    def inputs(self) -> tuple[tuple[str, Reading], ...]:
        """Each column that it uses, with how it is read."""
        return tuple(dict.fromkeys(n.value for n in self.tree.walk() if n.kind == "column"))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for name, _ in self.inputs))

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """The caller's functions that it uses, by name."""
        return {n.value: n.supplied for n in self.tree.walk() if n.supplied is not None}

    @property
    def is_column(self) -> bool:
        return self.tree.kind == "column"

    @property
    def declared_column(self) -> str | None:
        """The column whose own labels are the levels, as in relevel(factor(x), "b")."""
        node = self.tree
        while node.calls(*FACTOR_MAKERS, "as.character") and "labels" not in node.names:
            node = node.args[node.names.index("object" if node.value == "C" else "x")]
        return node.value[0] if node.kind == "column" else None

    @property
    def squared_column(self) -> str | None:
        """The column x, if this is I(x^2)."""
        node = self.tree.args[0] if self.tree.calls("I") else self.tree
        if node.kind == "operator" and node.value == "^":
            base, power = node.args
            if base.kind == "column" and power.kind == "literal" and power.value == 2:
                return base.value[0]
        return None

    @property
    def adds_columns(self) -> bool:
        """Whether it is a + b without I(), which on a left side may be meant as two outcomes."""
        if not self.tree.is_sum:
            return False
        signed = zip(("+", *self.tree.names), self.tree.args, strict=True)
        return sum(sign == "+" and bool(_subexpression(arg).inputs) for sign, arg in signed) > 1

    def parts_without(self, columns: Collection[str]) -> Iterator[Expression]:
        """The largest calculations within this one that use none of the columns."""
        for argument in map(_subexpression, self.tree.args):
            if any(name in columns for name in argument.columns):
                yield from argument.parts_without(columns)
            elif argument.inputs and not argument.is_column:
                yield argument

    def evaluate(
        self, read: Read, counts: Array | None = None, learned: dict[str, Any] | None = None
    ) -> Array | Factor:
        """Numbers or truth values, (rows,) or (rows, columns), or categories.

        Each row stands for ``counts`` equal rows. Knots, means and levels are taken from
        ``learned`` if they are there, and otherwise learned from the rows and added to it.
        """
        result = self.compute(read, Context(counts, {} if learned is None else learned))
        if isinstance(result, pd.Categorical):
            result = as_factor(result)
        elif isinstance(result, pd.arrays.BooleanArray):
            result = number(result) if result.isna().any() else result.to_numpy(dtype=bool)
        if not is_rows(result) or not 0 < categories(result).ndim <= 2:
            raise TransportError(
                f"{self.label!r} does not give one value for each row. Remove it, or use it in a "
                "calculation with a column, as in I(x - mean(x))."
            )
        self._check_finite(result)
        return result

    def compute(self, read: Read, context: Context) -> Any:
        """The value as it comes: it may be a constant, or be missing in some rows."""
        columns = {source: read(*source) for source in self.inputs}
        if self.is_column:
            return columns[self.inputs[0]]
        with enough_memory(f"the term {self.label!r}"), np.errstate(all="ignore"):
            try:
                return compute(self.tree, columns, context)
            except MemoryError:
                raise
            except Exception as error:
                remedy = " Correct the term, or compute the column beforehand."
                raise TransportError(
                    f"{self.label!r} cannot be computed from {listing(self.columns)}: "
                    f"{str(error).rstrip('.')}.{'' if isinstance(error, Refusal) else remedy}"
                ) from error

    def _check_finite(self, result: Array | Factor) -> None:
        """Refuse a result that is missing, infinite or not real in any row."""
        if isinstance(result, Factor):
            good = result.values.codes >= 0
        elif result.dtype.kind in "biuf":
            good = np.isfinite(result)
        else:
            raise TransportError(f"{self.label!r} does not give real numbers or labels.")
        if not good.all():
            rows = ~good.reshape(len(good), -1).all(axis=1)
            takes_a_log = any(node.calls("log", "np.log") for node in self.tree.walk())
            log_of_0 = takes_a_log and not isinstance(result, Factor) and not np.isnan(result).any()
            error = UndefinedTerm(
                f"{self.label!r} is infinite or undefined in {np.count_nonzero(rows):,} of its "
                "rows, as after a log of 0, a division by 0 or an NA. Correct "
                f"{listing(self.columns)} in those rows, or use a term that is defined there"
                f"{', such as log1p' if log_of_0 else ''}."
            )
            error.term = self.label
            error.rows = np.asarray(rows)
            raise error


def _subexpression(tree: Node) -> Expression:
    return Expression.of_tree(tree, tree.text)


def translate(node: Node, scope: Scope) -> Expression:
    """The expression that a parsed tree spells. It must use at least one column."""
    expression = Expression.of_tree(bind(node, scope), node.text)
    if not expression.inputs:
        raise unparsable(node.text, "it uses no column")
    return expression
