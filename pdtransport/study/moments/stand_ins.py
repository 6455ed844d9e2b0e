"""Rows that stand for a published table, over which an outcome model's predictions are averaged.

Each covariate gets a margin from the table, a Gaussian copula joins them, and a last small tilt of
the rows' shares makes every entry exact. Nothing is random. The formulas keep the knots, centres
and levels that they learned from the trial.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.formulas.expressions import UndefinedTerm
from pdtransport.formulas.names import unknown_column
from pdtransport.notes import Notes
from pdtransport.request.options import Correlations, Moments
from pdtransport.request.request import Request
from pdtransport.study.matrices.model_rows import ModelRows
from pdtransport.study.matrices.new_rows import extended, recipe_of, standardized_design
from pdtransport.study.matrices.variables import Amount, Matrix
from pdtransport.study.moments.constraints import Constraints
from pdtransport.study.moments.copula import joined_ranks
from pdtransport.study.moments.entries import sd_factor
from pdtransport.study.moments.formula import above, spelling
from pdtransport.study.moments.identities import entry_errors
from pdtransport.study.moments.margins import (
    DISCRETE,
    FAMILIES,
    Margin,
    continuous_margin,
    discrete_margin,
)
from pdtransport.study.moments.steps import grid_step, jumps, rounded
from pdtransport.study.moments.tilting import EXACT, share_slopes, tilted_shares
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.described import read_described
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.targets.target import StandIns

ROWS = 4096  # a power of two, as Sobol's points need
_FEW_VALUES = 7  # a number with no more distinct values, such as a grade, keeps them
_LEAST_ESS = 100  # of the tilted rows; fewer are no integral
_UNDEFINED_SHARE = 0.01  # of the rows: a tail that may be cut off where a term has no value
_NEGATIVE_SHARE = 0.05  # the most that a margin may have below 0 if nobody in the trial is
_OUTSIDE_SHARE = 0.1  # of a margin beyond the trial's range, as for a target with rows
_CHANCE_OUTSIDE = 10  # rows of the trial; about 2 in n lie beyond the range of n by chance
_MODELS = ("participation", "outcome")  # whose matrices get the rows


def with_stand_ins(request: Request, roles: Roles, frames: Frames, study: Study) -> Study:
    """The study with rows for its table, in its target and at the end of its models' matrices."""
    table: Moments = request.population
    for name in table.shaped_columns:
        if name not in frames.columns:
            raise unknown_column(name, frames.columns)
    rows = ModelRows(frames, study.origin.positions, study.counts)
    constraints = Constraints.of(request, roles.adjusted_for, rows, study)
    builder = _Builder(request, roles, frames, study, constraints)
    margins = [builder.margin(name) for name in roles.adjusted_for]
    ranks = joined_ranks(margins, study.v, cast(Correlations | None, table.correlations))
    ranks, matrices, deviations = builder.where_defined(margins, ranks)
    values = {m.name: m.values[rank] for m, rank in zip(margins, ranks, strict=True)}
    directions = builder.directions(margins, values, deviations)
    shares = tilted_shares(np.ones(ranks.shape[1]), deviations, directions)
    builder.check_reproduced(shares, deviations)
    columns = _columns_at(margins, ranks)
    as_read = {name: column.values for name, column in columns.items()}
    modelled = [m for m in margins if m.name in roles.right["outcome"].columns]
    builder.report([m for m in modelled if builder.shape_matters(m.name)], as_read, shares)
    slopes = share_slopes(shares, deviations, directions, table.n)
    stand_ins = StandIns(
        slice(study.n, study.n + len(shares)),
        shares,
        slopes,
        {margin.name: margin.family for margin in modelled},
        builder.entry_errors(columns, slopes),
    )
    target = replace(study.target, stand_ins=stand_ins)
    return replace(study, matrices={**study.matrices, **matrices}, target=target)


def _columns_at(margins: Sequence[Margin], ranks: Array) -> dict[str, Column]:
    """The stand-ins' covariates as formulas read them, from their ``ranks``, (margins, rows)."""
    return {m.name: m.column.take(rank) for m, rank in zip(margins, ranks, strict=True)}


@dataclass(frozen=True)
class _Builder:
    """The steps of ``with_stand_ins``. Every row of such a study is one of the trial's."""

    request: Request
    roles: Roles
    frames: Frames
    study: Study
    constraints: Constraints

    @property
    def table(self) -> Moments:
        table: Moments = self.request.population
        return table

    @cached_property
    def _trial_deviations(self) -> Array:
        return self.constraints.deviations()

    @cached_property
    def _factors(self) -> set[str]:
        """The columns that some formula reads as labels, so that no new value has a meaning."""
        matrices = (*self.constraints.matrices, self.study.matrices["outcome"])
        return {
            name
            for matrix in matrices
            for spec in recipe_of(matrix)["variables"]
            for (name, _), reading in spec["inputs"].items()
            if reading["kind"] == "factor"
        }

    def margin(self, name: str) -> Margin:
        """A covariate's distribution in the stand-ins.

        Labels keep the trial's values, and so does a number with few of them unless ``margins``
        names a family for it. Any other number has that family, or else the normal one.
        """
        table, study = self.table, self.study
        positions = study.origin.positions
        column = self.frames.column(name).take(positions)
        coded = name in self._factors and column.levels is not None
        covariate = read_described(name, self.frames.variant(Notes()), positions, coded)
        if isinstance(covariate, Amount):
            x = covariate.values + covariate.center
        else:
            x = covariate.codes.astype(float)
        self._require_entry(name, x if isinstance(covariate, Amount) else None)
        # ``examples`` has a row of the trial for each distinct value.
        _, examples, codes = np.unique(x, return_index=True, return_inverse=True)
        family = (table.margins or {}).get(name)
        labelled = not isinstance(covariate, Amount) or name in self._factors
        if family and (labelled or len(examples) <= 2):
            raise TransportError(
                f"{name!r} is binary or categorical, so it cannot have a {family} margin. Remove "
                "it from margins."
            )
        if labelled or (family is None and len(examples) <= _FEW_VALUES):
            nominal = not (isinstance(covariate, Amount) or column.ordered or len(examples) <= 2)
            shares = self._level_shares(name, examples, np.bincount(codes, study.v))
            return discrete_margin(column, x, shares, ROWS, nominal)
        mean, sd = table.means.get(name), table.sds.get(name)
        margin = continuous_margin(
            name,
            family or "normal",
            x,
            study.v,
            ROWS,
            mean=None if isinstance(mean, Mapping) else mean,
            sd=None if sd is None else sd * sd_factor(self.request),
            median=(table.medians or {}).get(name),
        )
        return self._fit_for_jumps(margin)

    def _require_entry(self, name: str, numbers: Array | None) -> None:
        """Refuse a covariate that is in no entry. ``numbers`` are its values, if it is numeric."""
        if any(name in entry.columns for entry in self.constraints.entries):
            return
        hint = ""
        if numbers is not None:
            hint = f" (the trial's mean is {np.average(numbers, weights=self.study.v):.4g})"
        raise TransportError(
            f"The outcome model has {name!r}, of which the table says nothing, so it cannot "
            f"predict for the table's population. Remove the term, or add to Moments what you "
            f"assume of it{hint} and try other values."
        )

    def _fit_for_jumps(self, margin: Margin) -> Margin:
        """A continuous margin, rounded to the trial's grid if a term jumps at the trial's values.

        A term such as I(x == 0) needs more than that, since no margin tells how many have one exact
        value. It is refused unless the covariate has a grid and the table an entry on that value.
        """
        name, x = margin.name, margin.in_trial
        positive, step = FAMILIES[margin.family].positive, grid_step(x)
        in_model = jumps(partial(self._outcome_terms, name), x, positive)
        unsettled = in_model.on_both_sides
        if step is not None:
            in_table = jumps(partial(self._entry_terms, name), x, positive)
            unsettled = unsettled & ~in_table.on_both_sides.any(axis=0)
        if unsettled.any():
            names = self.study.matrices["outcome"].names
            term = names[unsettled.any(axis=1).argmax() % len(names)]
            raise TransportError(
                f"The outcome model's {term!r} asks for exact values of {name!r}, and the "
                "continuous margin that stands for it does not say how many have them. Store it "
                "as a 0/1 column, and give its share in Moments."
            )
        if step is None or not (in_model.on_a_side.any() or in_table.on_a_side.any()):
            return margin
        self.frames.notes.add(
            "margin_rounded",
            "In the rows that stand for the table, {column!r} was rounded to steps of {step:g} as "
            "in the trial, since a term has a cut at one of its values.",
            column=name,
            step=step,
        )
        return replace(margin, column=Column(name, rounded(margin.values, x, step, positive)))

    @cached_property
    def _trial_columns(self) -> dict[str, Column]:
        positions = self.study.origin.positions
        return {name: self.frames.column(name).take(positions) for name in self.roles.adjusted_for}

    def _trial_with(self, name: str, x: Array, arm: int = 0) -> Frames:
        """The trial's rows with the values x of one covariate, and the treatment set to an arm."""
        return self._in_arm({**self._trial_columns, name: Column(name, x)}, arm, len(x))

    def _outcome_terms(self, name: str, x: Array) -> Array:
        """The outcome model's columns in each setting, end to end, for the trial's rows with x.

        There are none if the model takes the covariate only as it is, since then nothing can jump.
        """
        if all(
            e.is_column or name not in e.columns for e in self.roles.right["outcome"].expressions
        ):
            return np.empty((0, len(x)))
        matrix = self.study.matrices["outcome"]
        arms = range(len(self.study.arms) if matrix.spans_arms else 1)
        return np.vstack([standardized_design(matrix, self._trial_with(name, x, a)) for a in arms])

    def _entry_terms(self, name: str, x: Array) -> Array:
        """The table's entries for the trial's rows with x; but no median, which is no cut."""
        halves = {spelling(above(*median)) for median in (self.table.medians or {}).items()}
        kept = [spelling(entry.name) not in halves for entry in self.constraints.entries]
        return self.constraints.deviations(self._trial_with(name, x))[kept]

    def _level_shares(self, name: str, examples: Array, masses: Array) -> Array:
        """The trial's ``masses`` of a covariate's values, tilted to the table's entries on it."""
        entries = self.constraints.on_column(name)
        deviations = self._trial_deviations[:, examples][entries]
        shares = tilted_shares(masses, deviations, deviations)
        if (np.abs(deviations @ shares) > EXACT).any():
            names = listing(self.constraints.entries[i].name for i in entries)
            raise TransportError(
                f"No mixture of the trial's values of {name!r} has the table's means of {names}. "
                "Check their units and coding, and give a percentage as a share."
            )
        return np.where(shares > EXACT, shares, 0)

    def where_defined(
        self, margins: Sequence[Margin], ranks: Array
    ) -> tuple[Array, dict[str, Matrix], Array]:
        """The ``ranks`` of the rows in which every term has a value, and what is made of them.

        That is the models' matrices with these rows at their end, and the entries' deviations.
        A normal margin has no end, so a term such as log(age) may cut off a thin tail of it.
        """
        while True:
            columns = _columns_at(margins, ranks)
            by_arm = [self._in_arm(columns, a, ranks.shape[1]) for a in range(len(self.study.arms))]
            try:
                matrices = {role: extended(self.study.matrices[role], by_arm) for role in _MODELS}
                return ranks, matrices, self.constraints.deviations(by_arm[0])
            except UndefinedTerm as error:
                ranks = ranks[:, ~error.rows]
                self._report_undefined(error.term, 1 - ranks.shape[1] / ROWS)

    def _in_arm(self, columns: Mapping[str, Column], arm: int, count: int) -> Frames:
        """Frames with these ``count`` rows of covariates, and the treatment set to an arm."""
        example = np.full(count, self.study.origin.positions[self.study.rows.arms[arm].start])
        treatment = {n: self.frames.column(n).take(example) for n in self.roles.treatment_columns}
        return self.frames.made_of({**columns, **treatment}, count)

    def _report_undefined(self, term: str, share: float) -> None:
        """Note the share of the rows that was cut off for a term, or refuse it if it is large."""
        if share > _UNDEFINED_SHARE:
            raise TransportError(
                f"The term {term!r} has no value in {share:.0%} of the rows that stand for the "
                "table, which rules out the margin that they were given (normal, by default). For "
                "a positive, skewed column write Moments(..., margins={column: 'lognormal'}) or "
                "'gamma'; for bands, leave the outer ones open with -Inf and Inf."
            )
        self.frames.notes.add(
            "margin_truncated",
            "Of the rows that stand for the table, a tail of {share:.2%} was left out, in which "
            "{term!r} has no value.",
            share=share,
            term=term,
        )

    def _parameters(self, name: str) -> int:
        """How many parameters of a continuous margin the table sets: location, and then spread."""
        entries = len(self.constraints.on_column(name))
        centred = name in self.table.means or name in (self.table.medians or {})
        return min(entries, 1 if centred and name not in self.table.sds else 2)

    def directions(
        self, margins: Sequence[Margin], values: Mapping[str, Array], deviations: Array
    ) -> Array:
        """For each entry, the direction in which the shares move to meet it: (entries, rows).

        The entries that set a margin's parameters move it within its family, as another table
        would. Any other entry is its own direction.
        """
        directions = deviations.copy()
        for margin in (m for m in margins if m.family != DISCRETE):
            entries = self.constraints.on_column(margin.name)[: self._parameters(margin.name)]
            statistics = FAMILIES[margin.family].statistics(values[margin.name])
            for entry, statistic in zip(entries, statistics, strict=False):
                directions[entry] = (statistic - statistic.mean()) / statistic.std()
        return directions

    def entry_errors(self, columns: Mapping[str, Column], slopes: Array) -> dict[str, Array]:
        """By entry, what each of the table's errors adds to it through the shares' ``slopes``."""
        rows = self._in_arm(columns, 0, slopes.shape[1])
        by_entry: dict[str, Array] = {}
        for matrix in self.constraints.matrices:
            by_entry |= entry_errors(matrix, slopes @ standardized_design(matrix, rows).T)
        return by_entry

    def check_reproduced(self, shares: Array, deviations: Array) -> None:
        """Refuse shares that miss an entry, or that meet them all only with a few of the rows."""
        missed = ~(np.abs(deviations @ shares) <= EXACT)
        if not missed.any() and shares @ shares <= max(1 / _LEAST_ESS, 1 / len(shares)):
            return
        furthest = np.argsort(-np.abs(deviations.mean(axis=1)))[:3]
        names = listing(self.constraints.entries[i].name for i in furthest)
        raise TransportError(
            f"No rows with the assumed margins reproduce the table, above all its {names}. Check "
            "that those entries agree with each other and have the trial's units, give each "
            "covariate's mean and SD, or choose another of the margins in Moments."
        )

    def shape_matters(self, name: str) -> bool:
        """False if the outcome model has a column only in conditions whose shares are stated."""
        stated = {spelling(entry.name) for entry in self.constraints.entries}
        specs = recipe_of(self.study.matrices["outcome"])["variables"]
        return any(
            spec["kind"] != "logical" or spelling(spec["text"]) not in stated
            for spec in specs
            if name in spec["columns"]
        )

    def report(self, margins: Sequence[Margin], values: Mapping[str, Array], shares: Array) -> None:
        """Note what these margins took from the trial, and warn where it speaks against them."""
        borrowed = tuple(margin.name for margin in margins if self._borrows(margin))
        if borrowed:
            self.frames.notes.change(
                "spread_from_trial",
                "The table does not give the SD, or every share, of {columns:list}. What it "
                "leaves open was taken from the trial, as if known.",
                columns=borrowed,
            )
        for margin in margins:
            if margin.family != DISCRETE:
                self._check_range(margin, values[margin.name], shares)

    def _borrows(self, margin: Margin) -> bool:
        """Whether the table's entries are too few to settle a margin without the trial."""
        if margin.family != DISCRETE:
            return self._parameters(margin.name) < 2
        return len(self.constraints.on_column(margin.name)) < len(np.unique(margin.in_trial)) - 1

    def _check_range(self, margin: Margin, x: Array, shares: Array) -> None:
        """Warn of a margin that is negative where the trial never is, or lies beyond its range."""
        notes, study = self.frames.notes, self.study
        low, high = margin.in_trial.min(), margin.in_trial.max()
        limit = max(_OUTSIDE_SHARE, _CHANCE_OUTSIDE / study.people(study.rows.trial))
        if low >= 0 and (negative := shares @ (x < 0)) > _NEGATIVE_SHARE:
            notes.warn(
                "margin_ruled_out",
                "A normal margin makes {column!r} negative in {share:.0%} of the table's "
                "population, and it never is in the trial. Give Moments "
                "margins={{{column!r}: 'lognormal'}} or 'gamma'.",
                column=margin.name,
                share=float(negative),
            )
        elif (outside := shares @ ((x < low) | (x > high))) > limit:
            notes.warn(
                "incomplete_overlap",
                "Incomplete overlap: with a {family} margin, {share:.0%} of the table's population "
                "lies outside {source}'s range of {variable}, where the estimate rests on "
                "extrapolation. If such values cannot occur, that margin is wrong.",
                family=margin.family,
                share=float(outside),
                source="the trial",
                variable=repr(margin.name),
            )
