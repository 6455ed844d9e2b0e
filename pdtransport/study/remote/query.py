"""What the engine is asked: the distinct rows of the columns that a call needs, and their sums."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.headers import position
from pdtransport.study.remote.rules import Division, Number, divide, number_in
from pdtransport.study.remote.source import Source
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import target_columns, target_covariates, target_rule_columns
from pdtransport.study.rows.rules import evaluate_rule

# The columns that the engine adds: a group's people, the sum of their weights and of their squared
# weights, and the ruling on their eligibility.
PEOPLE, SUM, SQUARES, RULING = (f"pdtransport_{x}" for x in ("people", "sum", "squares", "ruling"))
TOTALS = (PEOPLE, SUM, SQUARES)
# A ruling is 1 if eligible, 0 if unknown and -1 if not; or this, until we have settled it.
_TOO_CLOSE = 2


class Query:
    """The one lazy query that fetches a population from its engine.

    Rows are grouped by the columns ``keys``, if ``groups`` allows it. The columns ``weights`` and
    ``counts`` are summed within groups, unless the call has a second use for them. ``rule`` says
    which part of the eligibility rule the engine decides. Columns go by the call's names here, and
    by their ``aliases`` in the engine.
    """

    def __init__(
        self, request: Request, roles: Roles, source: Source, names: Sequence[str]
    ) -> None:
        """``names`` are the source's headers, as the call spells them."""
        # Folds and imputed values differ between people with the same covariates.
        self.groups = not (request.learners or request.impute)
        columns = target_columns(request, roles)
        used = {*columns, *target_rule_columns(request, roles)}
        self.aliases = {name: f"c{position(name, names)}" for name in names if name in used}
        # A table needs a column to have rows, even if the call uses none.
        positions = {names.index(name): alias for name, alias in self.aliases.items()} or {0: "c"}
        self._table = source.select(positions)
        self._schema = self._table.collect_schema()
        self._numbers: dict[str, Number] = {}
        for name, alias in self.aliases.items():
            if self._schema[alias].is_nested():
                raise TransportError(
                    f"Column {name!r} holds lists or other containers. Give one value for each row."
                )
            if number := number_in(alias, self._schema[alias]):
                self._numbers[name] = number

        self.rule = Division(None, None, roles.rule)
        # A survey needs every PSU, and a sub-sample must show which of the rule's columns it has.
        if roles.rule is not None and self.groups and not (request.survey or request.subsample):
            self.rule = divide(roles.rule, self._numbers)
        local = self.rule.local.columns if self.rule.local else ()
        uses = [*target_covariates(request, roles), *local, *columns]
        self.keys = [name for name in dict.fromkeys(uses) if name in self.aliases]
        self.counts, self.weights = (
            name if self.groups and name in self._numbers and uses.count(str(name)) == 1 else None
            for name in (request.counts, request.weights)
        )
        # The keys that are needed even of those who are not eligible.
        masses = (request.counts, request.weights)
        self._keys_of_all = [name for name in self.keys if name in masses]

    def rows(self, by_weight: bool) -> nw.LazyFrame[Any]:
        """The rows to fetch. ``by_weight`` keeps people with other weights apart."""
        table = self._ruled()
        keys = [RULING, *(self.aliases[name] for name in self.keys), *self._witnesses.values()]
        if not self.groups:
            return table.select(keys)
        # A weight or a count that can be summed becomes 1, so that it divides no group. Any other
        # stays as it is, to be refused when it is read.
        sums, marks = {}, {}
        if self.counts:
            n = self._numbers[self.counts].value
            usable = (n > 0) & (n < np.inf) & (n == n.floor())
            sums[PEOPLE] = nw.when(usable).then(n).otherwise(1.0)
            marks[self.aliases[self.counts]] = nw.when(usable).then(1.0).otherwise(n)
        if self.weights and not by_weight:
            w = self._numbers[self.weights].value
            sums |= {SUM: w * sums.get(PEOPLE, 1), SQUARES: w * w * sums.get(PEOPLE, 1)}
            usable = (w > 0) & (w < np.inf)
            marks[self.aliases[self.weights]] = nw.when(usable).then(1.0).otherwise(w)
        totals = {PEOPLE: nw.len(), **{name: nw.col(name).sum() for name in sums}}
        table = table.with_columns(**sums, **marks) if sums else table
        return table.group_by(keys).agg(**totals)

    @property
    def _witnesses(self) -> dict[str, str]:
        """By column of the engine's rule, its copy, filled only in rows too close to call."""
        if self.rule.remote is None or self.rule.verdict is None or not self.rule.verdict.close:
            return {}
        return {
            name: f"pdtransport_close_{self.aliases[name]}" for name in self.rule.remote.columns
        }

    def _ruled(self) -> nw.LazyFrame[Any]:
        """The table with the engine's ruling, and with the covariates of the ineligible blanked."""
        verdict = self.rule.verdict
        if verdict is None:
            return self._table.with_columns(nw.lit(1).alias(RULING))
        ruling = verdict.true.cast(nw.Int8) - verdict.false.cast(nw.Int8)
        if verdict.close:
            close = nw.any_horizontal(*verdict.close, ignore_nulls=True)
            ruling = nw.when(close).then(nw.lit(_TOO_CLOSE, nw.Int8)).otherwise(ruling)
        columns = {
            witness: self._only_where(nw.col(RULING) == _TOO_CLOSE, name)
            for name, witness in self._witnesses.items()
        }
        for name in self.keys:
            if name not in self._keys_of_all:
                columns[self.aliases[name]] = self._only_where(nw.col(RULING) >= 0, name)
        table = _with_column(self._table, ruling.alias(RULING))
        return table.with_columns(**columns) if columns else table

    def _only_where(self, condition: nw.Expr, name: str) -> nw.Expr:
        """A column, made constant in the other rows if it may have many values. Its dtype stays."""
        column, dtype = nw.col(self.aliases[name]), self._schema[self.aliases[name]]
        if dtype.is_integer():  # which a null would turn into floats
            return nw.when(condition).then(column).otherwise(column * 0)
        if name in self._numbers or dtype == nw.String:
            return nw.when(condition).then(column)
        return column

    def settled(self, fetched: pd.DataFrame) -> pd.DataFrame:
        """The fetched rows under the call's names, each with a ruling.

        Groups come once each and in a fixed order, with their mean weight in the weights' column.
        """
        rows = fetched.rename(columns={self.aliases[name]: name for name in self.keys})
        if not self.groups:
            return rows
        rows[RULING] = self._rulings(fetched)
        totals = [name for name in TOTALS if name in rows]
        keys = [RULING, *self.keys]
        by_eligibility = [
            rows.loc[rows[RULING] >= 0, [*keys, *totals]],
            rows.loc[rows[RULING] < 0, [RULING, *self._keys_of_all, *totals]],
        ]
        rows = pd.concat([part for part in by_eligibility if len(part)], ignore_index=True)
        # Engines return groups in any order, on which a bootstrap's digits depend, and some keep
        # -0.0 apart from 0.
        groups = rows.reindex(columns=[*keys, *totals]).groupby(keys, dropna=False, observed=True)
        rows = groups.sum(min_count=1).reset_index()
        if self.weights and SUM in rows:
            marks = rows[self.weights]
            rows[self.weights] = marks.mask(
                (marks == 1) & (rows[SUM] > 0), rows[SUM] / rows[PEOPLE]
            )
        return rows

    def _rulings(self, fetched: pd.DataFrame) -> Array:
        """The engine's rulings, with ours for the rows that it found too close to call."""
        rulings = fetched[RULING].to_numpy(dtype=int, copy=True)
        close = rulings == _TOO_CLOSE
        if self.rule.remote is not None and close.any():
            values = pd.DataFrame({k: fetched.loc[close, v] for k, v in self._witnesses.items()})
            frames = Frames(values, None, Notes())
            meets, unknown = evaluate_rule(self.rule.remote, frames, np.arange(len(values)))
            rulings[close] = np.select([meets, unknown], [1, 0], -1)
        return rulings


def _with_column(table: nw.LazyFrame[Any], column: nw.Expr) -> nw.LazyFrame[Any]:
    """The table with one more column, which is computed row by row.

    Dask is very slow to plan a rule of many comparisons, so each partition is given it whole.
    """
    native = table.to_native()
    if not hasattr(native, "map_partitions"):
        return table.with_columns(column)
    extended = native.map_partitions(
        lambda part: nw.from_native(part).with_columns(column).to_native()
    )
    return nw.from_native(extended).lazy()
