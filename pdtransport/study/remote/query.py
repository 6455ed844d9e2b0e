"""What the engine is asked: the distinct rows of the columns that a call needs, and their sums."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from pdtransport.request.request import Request
from pdtransport.study.remote.rules import Verdict, split
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import covariate_needs

# The columns that the engine adds: a group's people, the sum of their weights and of their squared
# weights, and the ruling on their eligibility.
PEOPLE, SUM, SQUARES, RULING = (f"pdtransport_{x}" for x in ("people", "sum", "squares", "ruling"))
_PEEK = 200_000  # rows, in which to count each column's values


class Query:
    """The lazy queries that fetch a population from its engine.

    ``headers`` are the engine's names for ours. Rows are grouped by the columns ``keys``, if
    ``groups`` allows it. The engine decides the ``verdict`` part of an eligibility rule, and
    ``local_rule`` is left to us. ``needed`` are the columns that the population must have.
    """

    def __init__(
        self, request: Request, roles: Roles, table: nw.LazyFrame[Any], headers: Mapping[str, str]
    ) -> None:
        self.headers = headers
        self.schema = table.collect_schema()
        # Folds and imputed values differ between people with the same covariates.
        self.groups = not (request.learners or request.impute)
        self.verdict: Verdict | None = None
        self.local_rule = roles.rule
        if roles.rule is not None and self.groups and not request.survey:  # which needs every PSU
            numbers = {n: self._number(n) for n in roles.rule.columns if self._is_number(n)}
            self.verdict, self.local_rule = split(roles.rule, numbers)
        self.counts, self.weights = (
            name if self.groups and self._is_number(name) else None
            for name in (request.counts, request.weights)
        )
        sampled = roles.left["subsample"].columns if "subsample" in roles.left else ()
        in_trial = (request.trials, *request.known_columns("treatment"))
        self._always = [n for n in (*sampled, request.counts, request.weights) if n in headers]
        covariates = [name for name, block in covariate_needs(request, roles) if block != "trial"]
        self.needed = [*covariates, *(roles.rule.columns if roles.rule else ())]
        names = [
            *covariates,
            *(self.local_rule.columns if self.local_rule else ()),
            *(request.describe or ()),
            *(name for name in request.columns if name not in in_trial),
            *sampled,
        ]
        self.keys = [name for name in dict.fromkeys(names) if name in headers]
        ruling = nw.lit(1)
        if self.verdict is not None:  # 1 if eligible, 0 if unknown, and -1 if not
            ruling = self.verdict.true.cast(nw.Int8) - self.verdict.false.cast(nw.Int8)
        self._table = table.with_columns(ruling.alias(RULING))

    def _is_number(self, name: str | None) -> bool:
        return name in self.headers and self.schema[self.headers[str(name)]].is_numeric()

    def _number(self, name: str) -> nw.Expr:
        """A column as floats, with null for NaN, which some engines take for a large number."""
        column = nw.col(self.headers[name]).cast(nw.Float64)
        return column.fill_nan(None) if self.schema[self.headers[name]].is_float() else column

    def eligible(self, by_weight: bool) -> nw.LazyFrame[Any]:
        """Those not known to be ineligible. ``by_weight`` keeps people with other weights apart."""
        table = self._table if self.verdict is None else self._table.filter(nw.col(RULING) >= 0)
        if not self.groups:
            return table.select(*(self.headers[name] for name in self.keys), RULING)
        return self._grouped(table, self.keys, by_weight)

    def ineligible(self) -> nw.LazyFrame[Any]:
        """The number and the weight of those whom the engine rules out, without covariates."""
        return self._grouped(self._table.filter(nw.col(RULING) < 0), self._always, False)

    def _grouped(
        self, table: nw.LazyFrame[Any], keys: Sequence[Any], by_weight: bool
    ) -> nw.LazyFrame[Any]:
        """A row for each combination of ``keys`` and ruling, with its people and their weight.

        A weight or a count that can be summed becomes 1, so that it divides no group. Any other
        stays as it is, to be refused when it is read.
        """
        sums, marks = {}, {}
        if self.counts:
            n = sums[PEOPLE] = self._number(self.counts)
            marks[self.headers[self.counts]] = (
                nw.when((n > 0) & (n == n.floor())).then(1.0).otherwise(n)
            )
        if self.weights and not by_weight:
            w = self._number(self.weights)
            sums |= {SUM: w * sums.get(PEOPLE, 1), SQUARES: w * w * sums.get(PEOPLE, 1)}
            usable = nw.when((w > 0) & (w < np.inf)).then(1.0)
            marks[self.headers[self.weights]] = usable.otherwise(w)
        totals = {PEOPLE: nw.len(), **{name: nw.col(name).sum() for name in sums}}
        table = table.with_columns(**sums, **marks) if sums else table
        return table.group_by(RULING, *(self.headers[name] for name in keys)).agg(**totals)

    def settled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The grouped rows, with their mean weights and counts in the caller's own columns."""
        if self.counts:
            marks = rows[self.headers[self.counts]]
            rows[PEOPLE] = rows[self.headers[self.counts]] = marks.mask(marks == 1, rows[PEOPLE])
        if self.weights and SUM in rows:
            marks = rows[self.headers[self.weights]]
            summed = (marks == 1) & (rows[SUM] > 0)
            rows[self.headers[self.weights]] = marks.mask(summed, rows[SUM] / rows[PEOPLE])
        return rows

    def values(self) -> dict[str, int]:
        """By column, a lower bound on its number of distinct values, from the first rows."""
        names = [name for name in self.keys if name not in (self.counts, self.weights)]
        table = self._table.select(*(self.headers[name] for name in names))
        distinct = table.head(_PEEK).collect().to_pandas().nunique()
        return dict(zip(names, distinct.tolist(), strict=True))
