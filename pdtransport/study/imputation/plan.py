"""What is imputed from what: each source apart, and the trial by arm and with its outcomes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.expressions import Reading
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.imputation import checks
from pdtransport.study.imputation.chains import ChainColumn, impute
from pdtransport.study.reading.arms import read_arms
from pdtransport.study.reading.columns import Column
from pdtransport.study.reading.frames import Frames
from pdtransport.study.reading.outcome import read_outcome
from pdtransport.study.reading.text import tidy
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import covariate_needs
from pdtransport.study.rows.selection import Selection

_MOST_LEVELS = 50  # of a column that only helps to impute; more suggest an identifier or a date
_FEWEST_KNOWN = 10  # values of such a column in a group; with fewer, it adds only noise


@dataclass(frozen=True)
class ImputedTogether:
    """Rows that share their imputation models: an arm, the target, or those not sub-sampled.

    ``positions`` are their places in the frames. After the covariates, ``variables`` has what only
    helps to predict them: auxiliary columns, the outcome and the sampling weights.
    """

    positions: Array
    names: tuple[str, ...]  # of the first variables, which are the covariates
    variables: tuple[ChainColumn, ...]


@dataclass(frozen=True)
class Plan:
    """All that is needed to draw a completed data set. It is made once, and sent to each worker."""

    groups: tuple[ImputedTogether, ...]
    columns: Mapping[str, Column]  # those with gaps to fill, over all rows of the frames
    cycles: int

    def completed(self, rng: np.random.Generator) -> dict[str, Column]:
        """One imputation: each incomplete column, with its gaps filled from its donors' rows."""
        values = {name: column.values.copy() for name, column in self.columns.items()}
        for group in self.groups:
            for j, donors in impute(group.variables, self.cycles, rng).items():
                if j < len(group.names) and group.names[j] in values:
                    filled = values[group.names[j]]
                    gaps = group.positions[group.variables[j].missing]
                    filled[gaps] = filled[group.positions[donors]]
        return {name: replace(self.columns[name], values=filled) for name, filled in values.items()}


def plan_imputation(request: Request, roles: Roles, frames: Frames, selection: Selection) -> Plan:
    """Divide the rows into groups that are imputed apart, and gather each one's variables."""
    assert request.impute is not None
    needs = list(covariate_needs(request, roles))
    if request.trials:  # trials that are pooled may differ in their covariates and outcomes
        needs.append((request.trials, "trial"))
    pending = selection.pending
    if pending is not None:
        needs += [(name, block) for name in pending.columns for block in ("trial", "outside")]
    helpers = _helpers(request, roles, frames, selection)
    readings = _readings(request, roles)
    unmeasured = checks.UnmeasuredLevels()
    groups = []
    used: set[str] = set()
    for place, positions, blocks, outcomes in _groups(request, roles, frames, selection):
        names = tuple(dict.fromkeys(name for name, block in needs if block in blocks))
        needed = {
            name: rows[positions]
            for name, rows in selection.to_impute.items()
            if name in names and rows[positions].any()
        }
        if not needed:
            continue
        missing = {name: frames.column(name).missing()[positions] for name in (*names, *helpers)}
        for name in names:
            checks.check_donors(name, missing[name], place, frames.notes)
        variables = {
            name: _variable(frames.column(name).take(positions), readings.get(name, "covariate"))
            for name in missing
            if name in names or np.count_nonzero(~missing[name]) >= _FEWEST_KNOWN
        }
        checks.check_size(variables)
        for name, rows in needed.items():
            unmeasured.check(name, variables, rows, place)
            checks.check_skew(name, variables[name], outcomes, frames.notes)
        predictors = list(outcomes)
        if selection.masses.weights is not None:
            weights = selection.masses.weights[positions]
            predictors += [weights, np.log(weights)]
        numbers = [ChainColumn(x, np.isnan(x), False) for x in predictors if np.nanstd(x) > 0]
        groups.append(ImputedTogether(positions, names, (*variables.values(), *numbers)))
        used.update(variables)
    unmeasured.report(frames.notes)
    if idle := tuple(name for name in request.impute.auxiliary if name not in used):
        frames.notes.add(
            "auxiliary_unused",
            "Imputation did not use {columns:list}, for want of values where the gaps are.",
            columns=idle,
        )
    if pending is not None:
        groups.reverse()  # the target draws first, so that several trials get the same one
    columns = {name: frames.column(name) for name in selection.to_impute}
    return Plan(tuple(groups), columns, request.impute.cycles)


class _Group(NamedTuple):
    """Rows that are imputed together, before their variables are read."""

    place: str  # in a message
    positions: Array
    blocks: tuple[str, ...]  # of the study's rows, which decide the covariates that it needs
    outcomes: list[Array]  # as predictors; none outside the trial


def _groups(
    request: Request, roles: Roles, frames: Frames, selection: Selection
) -> Iterator[_Group]:
    """Each arm, the target, and those outside a sub-sample.

    People whom a pending rule excludes by the very columns that are imputed stay in as donors.
    """
    donors = np.zeros(frames.length, dtype=bool)
    if selection.pending is not None:
        donors = selection.pending.ineligible_donors
        if selection.masses.weights is not None:
            donors = donors & (selection.masses.weights > 0)
    in_trial, outside = (rows & donors for rows in selection.sources.values())
    trial = np.flatnonzero(selection.trial | (in_trial & ~frames.missing(roles.treatment_columns)))
    arms = read_arms(request, roles, frames.variant(Notes()), trial)
    outcomes = _outcomes(request, roles, frames, trial, selection.lost[trial])
    for a, label in enumerate(arms.levels):
        in_arm = arms.codes == a
        predictors = list(outcomes[:, in_arm])
        yield _Group(f"arm {label!r}", trial[in_arm], ("trial", "measured"), predictors)
    sampled = selection.sampled | (outside & selection.measured)
    unsampled = selection.unsampled | (outside & ~selection.measured)
    yield _Group("the target", np.flatnonzero(sampled), ("outside", "measured"), [])
    yield _Group("those outside the sub-sample", np.flatnonzero(unsampled), ("outside",), [])


def _helpers(request: Request, roles: Roles, frames: Frames, selection: Selection) -> list[str]:
    """The columns that only help to impute: the auxiliary ones, and those of a pending rule."""

    def has_many_levels(name: str) -> bool:
        column = frames.column(name)
        if len(column.levels or ()) <= _MOST_LEVELS:
            return False
        values = column.take(~column.missing()).read("covariate", Notes())
        return not isinstance(values, np.ndarray) and len(values.categories) > _MOST_LEVELS

    auxiliary = request.impute.auxiliary if request.impute else ()
    if name := next(filter(has_many_levels, auxiliary), None):
        raise TransportError(
            f"The auxiliary column {name!r} has more than {_MOST_LEVELS} levels. Is it an "
            "identifier or a date? Remove it, group its values, or give it as a number."
        )
    in_rule = selection.pending.rule.columns if selection.pending else ()
    few_levels = (name for name in in_rule if len(frames.column(name).levels or ()) <= _MOST_LEVELS)
    return [*auxiliary, *few_levels]


def _readings(request: Request, roles: Roles) -> dict[str | None, Reading]:
    """How to read each column that the call declares to be labels, or converts to numbers."""
    expressions = [e for terms in roles.right.values() for e in terms.expressions]
    if roles.subgroups:
        expressions.append(roles.subgroups)
    inputs = [source for expression in expressions for source in expression.inputs]
    labels = [name for name, reading in inputs if reading in ("declared", "factor")]
    if roles.rule:
        inputs += roles.rule.inputs
    labels += [name for name, reading in inputs if reading == "labels"]
    readings: dict[str | None, Reading] = {n: r for n, r in inputs if r == "converted"}
    return readings | dict.fromkeys((*labels, request.by, request.trials), "declared")


def _variable(column: Column, reading: Reading) -> ChainColumn:
    """A column on one group's rows. With labels, or at most two values, it is categorical."""
    missing = column.missing()
    if reading == "converted" and column.categorical:  # its labels are imputed, and not its codes
        reading = "covariate"
    known = column.take(~missing).read(reading, Notes())
    labelled = not isinstance(known, np.ndarray)
    numbers = known.codes if labelled else known.astype(float)
    if not np.isfinite(numbers).all():
        raise TransportError(f"Column {column.name!r} has infinite values. Correct those rows.")
    distinct, codes = np.unique(numbers, return_inverse=True)
    values = np.zeros(len(missing))
    if not labelled and len(distinct) > 2:
        values[~missing] = numbers
        return ChainColumn(values, missing, categorical=False)
    values[~missing] = codes
    labels = known.categories[distinct].tolist() if labelled else map(tidy, distinct.tolist())
    return ChainColumn(values, missing, categorical=True, labels=tuple(labels))


def _outcomes(request: Request, roles: Roles, frames: Frames, trial: Array, lost: Array) -> Array:
    """The outcome as predictors, (columns, the trial's rows); NaN where it was lost."""
    outcome = read_outcome(request, roles.kind, roles.left, frames.variant(Notes()), trial[~lost])
    columns = [] if outcome is None else roles.kind.predictors(outcome)
    predictors = np.full((len(columns), len(trial)), np.nan)
    predictors[:, ~lost] = np.reshape(columns, (len(columns), np.count_nonzero(~lost)))
    return predictors
