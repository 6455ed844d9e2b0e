"""The entries of a published table that the rows which stand for it must reproduce."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.formulas.formula import Terms, right_side
from pdtransport.request.options import Moments
from pdtransport.request.request import Request
from pdtransport.study.matrices.filling import build_matrix
from pdtransport.study.matrices.model_rows import ModelRows
from pdtransport.study.matrices.new_rows import standardized_design
from pdtransport.study.matrices.variables import Matrix
from pdtransport.study.moments.entries import level_columns, stated_moments
from pdtransport.study.moments.formula import above, entry_terms, involves_only, spelling, square
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study

Entry = TypeVar("Entry")


class Constraint(NamedTuple):
    """A column of a design matrix, whose mean the table states."""

    name: str
    columns: tuple[str, ...]  # of the frame
    matrix: int  # its matrix among those of ``Constraints``
    place: int  # its column in that matrix
    mean: float  # on that matrix's scale


@dataclass(frozen=True)
class Constraints:
    """The participation model's columns, and the table's other entries on the models' covariates.

    A covariate's mean comes first, then its square, then its median, and then anything else. The
    order matters, since a covariate's first entries set the parameters of its margin.
    """

    matrices: tuple[Matrix, ...]  # on the trial's rows
    entries: tuple[Constraint, ...]

    @classmethod
    def of(
        cls, request: Request, covariates: Collection[str], rows: ModelRows, study: Study
    ) -> Constraints:
        """The constraints for a study whose models have these ``covariates``.

        ``rows`` are the trial's. Entries that the participation formula leaves out get a second
        matrix on them.
        """
        table: Moments = request.population
        frames, stated = rows.frames, study.target.stated
        if stated is None:
            raise TypeError("Only a target that is given as a table has entries.")
        matrices, means = [study.matrices["participation"]], [stated.means]
        matched = set(map(spelling, study.terms["participation"]))
        for j, factor in level_columns(matrices[0]).items():
            if spelling(factor.name) not in map(spelling, table.means):
                # Its shares stand under its column's name, as {"age": bands} for cut(age, ...).
                matched.add(spelling(f"C({matrices[0].variables[j][0]})"))
        on_covariates = entries_on(table, covariates)
        labels = entry_terms(on_covariates, frames.columns) if on_covariates else []
        if unmatched := [label for label in labels if spelling(label) not in matched]:
            formula = "~ " + " + ".join(unmatched)
            terms = right_side(formula, frames.columns, (), request.functions) or Terms()
            variables = {e: rows.variable(e) for e in terms.expressions}
            matrices.append(build_matrix(terms, variables, study.rows.trial, 1, frames.notes))
            others, _ = stated_moments(request, terms, matrices[-1], (), frames, rows.positions)
            means.append(others.means)
        entries: dict[str, Constraint] = {}
        for number, matrix in enumerate(matrices):
            for j, (name, columns) in enumerate(zip(matrix.names, matrix.variables, strict=True)):
                if columns:
                    entry = Constraint(name, columns, number, j, means[number][j])
                    entries.setdefault(spelling(name), entry)
        for name in table.sds.keys() & set(covariates):
            if len(np.unique(frames.column(name).values[rows.positions])) <= 2:
                entries.pop(spelling(square(name, frames.columns)), None)  # its mean settles it
        leading = [
            *(name for name in table.means if name in covariates),
            *(square(name, frames.columns) for name in table.sds),
            *(above(name, x) for name, x in (table.medians or {}).items()),
        ]
        order = dict.fromkeys([*map(spelling, leading), *entries])
        return cls(tuple(matrices), tuple(entries[key] for key in order if key in entries))

    def on_column(self, name: str) -> list[int]:
        """The positions of the entries that involve this column of the frame and no other."""
        return [i for i, entry in enumerate(self.entries) if entry.columns == (name,)]

    def deviations(self, frames: Frames | None = None) -> Array:
        """Each entry's value less the table's mean, (entries, rows), in ``frames`` or the trial."""
        designs = [
            matrix.values[0] if frames is None else standardized_design(matrix, frames)
            for matrix in self.matrices
        ]
        deviations = [designs[entry.matrix][entry.place] - entry.mean for entry in self.entries]
        return np.reshape(deviations, (len(deviations), designs[0].shape[1]))


def entries_on(table: Moments, columns: Collection[str]) -> Moments | None:
    """The part of a table that involves only these columns; None if there is none."""

    def kept(entries: Mapping[str, Entry] | None) -> dict[str, Entry]:
        return {key: entry for key, entry in (entries or {}).items() if involves_only(key, columns)}

    means, medians = kept(table.means), kept(table.medians)
    if not (means or medians):
        return None
    return replace(table, means=means, sds=kept(table.sds), medians=medians)
