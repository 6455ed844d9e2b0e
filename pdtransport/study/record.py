"""The study: everything that later steps know about the data."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.arrays import Array
from pdtransport.notes import About
from pdtransport.study.axes import Axis
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.sampling.independent import Sampling
from pdtransport.study.targets.target import Target


@dataclass(frozen=True)
class Rows:
    """Blocks of the study's rows, which are sorted so that every block is a slice.

    ::

        | arm 0 | arm 1 | ... | lost | sampled | not sampled |
        |      observed       |
        |           trial            |        outside        |
        |               measured               |
        |                      everyone                      |

    The lost are participants without an outcome. Without a sub-sample, every non-participant counts
    as sampled. In one observational study every row is a trial row.
    """

    arms: tuple[slice, ...]
    observed: slice
    trial: slice
    sampled: slice
    outside: slice
    measured: slice
    everyone: slice


@dataclass(frozen=True)
class Outcome:
    """The outcome as numbers, on the observed rows. Which fields are set depends on its kind."""

    name: str
    values: Array  # on the observed rows: amounts, events, times, or the numbers of ordered levels
    binary: bool  # whether it is 0 or 1, so that its mean is a risk
    kind: str = "mean"  # its key in the table ``KINDS``
    levels: tuple[Any, ...] = ()  # of an ordinal outcome; or the causes, that of interest first
    status: Array | None = None  # 0 if censored, or else the cause's number, from 1
    exposure: Array | None = None  # a rate's person-time


@dataclass(frozen=True)
class Flow:
    """How one source came down to the people analysed."""

    source: str
    given: int  # people, before anyone was left out
    left_out: Mapping[str, int]  # by reason, in order
    # By covariate: its mean in those kept, in those whom a rule or trimming left out, and the SMD.
    differences: Mapping[str, tuple[float, float, float]]
    imputed: Mapping[str, float]  # by column, the share of its values


@dataclass(frozen=True)
class Origin:
    """The way back from the study's sorted rows to the caller's own, and who was left out."""

    indexes: tuple[pd.Index, ...]  # of the calling frame and, if given, the population
    positions: Array  # each study row's position in those frames, end to end
    dropped: int  # people lost to missing values
    flows: tuple[Flow, ...] = ()
    # By column, the labels of the clusters, strata and PSUs; the code is -1 in a row without one.
    units: Mapping[str, Categories] | None = None  # None in a result saved by an earlier release

    @property
    def index(self) -> pd.Index:
        """The caller's index; with two frames, under a first level that names the source."""
        if len(self.indexes) == 1:
            return self.indexes[0]
        trial, population = (index.to_flat_index() for index in self.indexes)
        sources = np.repeat(["trial", "population"], [len(trial), len(population)])
        return pd.MultiIndex.from_arrays(
            [sources, trial.append(population)], names=["source", None]
        )

    def spread(self, values: Array, rows: slice, fill: float) -> Array:
        """Values (..., ``rows``) laid out as (..., the caller's rows), with ``fill`` elsewhere."""
        result = np.full((*values.shape[:-1], sum(map(len, self.indexes))), fill)
        result[..., self.positions[rows]] = values
        return result


@dataclass(frozen=True)
class Study:
    """The data of one analysis: checked, sorted into blocks of rows, and turned into arrays.

    It is all that the models and estimators see. ``rows`` says where each block lies, and an array
    covers every row unless its comment names a block. A call with imputation or several trials has
    a study for each completed data set and each trial.
    """

    rows: Rows
    treatment: Categories  # on the trial rows; the reference arm is level 0
    focal: int | None  # the arm that is the target of an ATT or ATC
    outcome: Outcome | None
    v: Array  # each row's sampling weight, times its count of people
    matrices: Mapping[str, Matrix]  # by model
    formulas: Mapping[str, str]  # by model, as the user wrote them
    terms: Mapping[str, tuple[str, ...]]  # by model, expanded
    # By the model that they replace, the caller's probabilities: of participation on the
    # measured rows, of treatment (arms, trial rows), and of the sub-sample on the sampled rows.
    known: Mapping[str, Array]
    sampling: Sampling
    subgroups: Categories | None  # -1 in a row whose subgroup is not in the target
    covariates: tuple[Amount | Categories, ...]  # whose balance is reported
    adjusted_for: tuple[str, ...]  # the columns in the participation and outcome models
    target: Target
    origin: Origin
    counts: Array | None = None  # the people in each row, who are also in v
    subgroup_columns: tuple[str, ...] = ()  # the caller's columns that the subgroups come from
    described: tuple[Amount | Categories, ...] = ()  # in no model; may have missing values
    trials: Categories | None = None  # in the pooled block of several: on the trial rows
    # What else a published table lists, on the observed rows: only for the matching table.
    tabulated: tuple[Amount | Categories, ...] = ()

    @property
    def arms(self) -> tuple[Hashable, ...]:
        """The arms' labels, the reference first."""
        return self.treatment.levels

    @property
    def n(self) -> int:
        """The number of rows, in the trial and outside it."""
        return self.rows.everyone.stop

    def people(self, rows: slice | Array) -> int:
        """The number of people in some rows."""
        if self.counts is not None:
            return round(self.counts[rows].sum())
        return rows.stop - rows.start if isinstance(rows, slice) else len(rows)

    def people_per_row(self, rows: slice | Array) -> Array:
        """The number of people in each of some rows: 1, unless the call has ``counts``."""
        return (np.broadcast_to(1.0, self.n) if self.counts is None else self.counts)[rows]

    @property
    def groups(self) -> list[int | None]:
        """The subgroups' codes, or None alone for the whole target."""
        return list(range(len(self.subgroups.levels))) if self.subgroups else [None]

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes along which the target is divided: that of the subgroups, or none."""
        by = self.subgroups
        return () if by is None else (Axis("subgroup", by.name, by.levels),)

    def members(self, rows: slice, group: int | None) -> Array | None:
        """Which of ``rows`` are in a subgroup; None for the whole target."""
        if self.subgroups is None or group is None:
            return None
        return self.subgroups.codes[rows] == group

    def select(self, rows: slice, group: int | None) -> slice | Array:
        """Those of ``rows`` that are in a subgroup."""
        members = self.members(rows, group)
        return rows if members is None else rows.start + np.flatnonzero(members)

    def cells(self) -> Iterator[tuple[About, slice | Array]]:
        """Each arm's rows with outcomes, subgroup after subgroup, with their labels."""
        for group in self.groups:
            for arm, rows in enumerate(self.rows.arms):
                yield self.about(arm, group), self.select(rows, group)

    def about(self, arm: int | None = None, group: int | None = None) -> About:
        """An arm and a subgroup by their labels, for a note or an error. None is all of them."""
        label = None if arm is None else self.arms[arm]
        if self.subgroups is None or group is None:
            return About(label)
        return About(label, self.subgroups.levels[group], by=self.subgroups.name)

    @property
    def unit(self) -> str:
        """What ``people`` counts, in a report."""
        return "rows" if self.counts is None else "people"

    @property
    def adjusted_arms(self) -> list[int]:
        """The arms that are carried to the target: all but a focal arm, which is the target."""
        return [arm for arm in range(len(self.arms)) if arm != self.focal]

    @property
    def modelled_arms(self) -> list[int]:
        """The arms with an outcome model. A focal arm needs one only for its lost outcomes."""
        lost = self.treatment.codes[self.rows.observed.stop :]
        return [a for a in range(len(self.arms)) if a != self.focal or a in lost]

    @property
    def plain_covariates(self) -> list[Amount | Categories]:
        """The caller's own columns among the covariates, without the terms derived from them."""
        columns = {name for m in self.matrices.values() for used in m.variables for name in used}
        return [c for c in self.covariates if c.name in columns]

    @property
    def y(self) -> Array:
        """The outcome's values on the observed rows. A call for weights alone has none."""
        assert self.outcome is not None
        return self.outcome.values

    def without(self, variable: str) -> Study:
        """The same rows, as if a covariate had not been measured."""
        matrices = dict(self.matrices)
        for role in matrices.keys() & {"participation", "treatment", "outcome"}:
            matrices[role] = matrices[role].without(variable)
        return replace(self, matrices=matrices, target=self.target.without(self.matrices, matrices))
