"""Several imputations' analyses as one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pdtransport.analysis.analysis import Analysis, Part
from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.weighting import SampleSizes
from pdtransport.analysis.parts import Composite
from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.inference import rubin
from pdtransport.inference.curves import Piece
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.notes import Finding, Gravity, Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.study.record import Study

T = TypeVar("T", Balance, SampleSizes)
MUCH_MISSING = 0.5  # of the information
_WARNING_SHARE = 0.25  # of the imputations; a warning that arises in fewer is only a note
_SKETCHED = 3  # imputations enough to show how a curve's estimates correlate within each


@dataclass(kw_only=True)
class Imputed(Composite):
    """One analysis for each completed data set, joined by Rubin's rules.

    Diagnostics are averages over them.
    """

    role = "imputation"
    figures_vary = True
    joint_code = "much_missing_information"

    @classmethod
    def of(cls, members: Sequence[Part], notes: Notes) -> Imputed:
        """Join the completed data sets, which must have the same levels and subgroups."""
        first = cls.lead(members)
        analyses = [member.analysis for member in members]
        for analysis in analyses:
            if (
                analysis.balance.names != first.balance.names
                or analysis.study.axes != first.study.axes
            ):
                raise TransportError(
                    "The imputations do not have the same levels of each covariate, or the same "
                    "subgroups, so their tables cannot be pooled. Merge rare levels."
                )
            if first.request.estimator is not None:
                _check_outcome(analysis, first)
        balance = _averaged([analysis.balance for analysis in analyses])
        # With ``om``, the weights may have failed in some imputations and not in others.
        weights = None if any(each.weights is None for each in analyses) else first.weights
        combined = cls(first.models, weights, balance, {}, members=members, merged_notes=notes)
        combined._merge_notes()
        if first.request.estimator is not None:
            estimates = rubin.combined([analysis.estimates for analysis in analyses])
            combined.by_estimator[first.request.label] = estimates
            _check_missing_information(estimates, notes)
        return combined

    @staticmethod
    def lead(members: Sequence[Part]) -> Analysis:
        return members[0].analysis

    def _attributed(self, finding: Finding, label: object, count: int) -> Finding:
        gravity = finding.gravity
        total = len(self.members)
        if gravity == Gravity.WARNING and count < _WARNING_SHARE * total:
            gravity = Gravity.NOTE
        return replace(finding, gravity=gravity, imputations=(count, total))

    def sizes(self, group: int | None = None) -> SampleSizes:
        return _averaged([part.sizes(group) for part in self.analyses])

    def balance_in(self, group: int | None) -> Balance:
        return _averaged([part.balance_in(group) for part in self.analyses])

    def overlap(self) -> list[dict[str, Any]]:
        return [
            {
                k: v if k == "group" else np.mean([row[k] for row in rows])
                for k, v in rows[0].items()
            }
            for rows in zip(*(part.overlap() for part in self.analyses), strict=True)
        ]

    def row_columns(self) -> dict[str, Array]:
        tables = [part.row_columns() for part in self.analyses]
        averages = {}
        for name in dict.fromkeys(name for table in tables for name in table):
            # A row that is analysed in only some imputations has the mean of those.
            values = np.array([table[name] for table in tables if name in table], dtype=float)
            with np.errstate(invalid="ignore"):
                averages[name] = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)
        if "kept" in averages:
            averages["kept"] = averages["kept"] == 1  # in every imputation
        return averages

    def row_weights(self) -> Array:
        return np.mean([part.row_weights() for part in self.analyses], axis=0)

    def single(self, what: str) -> Models:
        raise TransportError(
            f"{what} belongs to one completed data set, and this result pools "
            f"{len(self.analyses)}. Ask each of result.imputations."
        )

    def curve_piece(self, estimator: Estimator, request: Request) -> Piece:
        pieces = [part.curve_piece(estimator, request) for part in self.analyses]
        estimates = [piece.estimates for piece in pieces]
        sketches = [piece.sketch for piece in pieces[:_SKETCHED]]
        within = np.hstack(sketches) / np.sqrt(len(sketches))
        spread = rubin.between_imputations(np.array([table.values for table in estimates]))
        return Piece(rubin.combined(estimates), np.hstack([within, spread]))

    def _compare(self) -> dict[str, Estimates]:
        comparisons = [each.comparison for each in self.analyses]
        self._merge_notes()
        labels = (label for label in comparisons[0] if all(label in each for each in comparisons))
        return {label: rubin.combined([each[label] for each in comparisons]) for label in labels}


def imputed(analyses: Iterable[Analysis], notes: Notes) -> Imputed:
    """Join the analyses of several completed data sets, numbered from 1."""
    return Imputed.of([Part(*numbered) for numbered in enumerate(analyses, 1)], notes)


def mean_counts(analysis: Analysis, counts: Callable[[Analysis], ArrayLike]) -> Array:
    """``counts(analysis)``, averaged over the imputations if the analysis has any."""
    return np.mean([np.asarray(counts(part)) for _, part in analysis.parts("imputation")], axis=0)


def rows_vary(analysis: Analysis) -> bool:
    """Whether the imputations differ in who is analysed."""
    first, *others = (part.study for _, part in analysis.pooled.parts("imputation"))
    return any(not np.array_equal(first.origin.positions, s.origin.positions) for s in others)


def counts_vary(analysis: Analysis) -> bool:
    """Whether the imputations differ in which participants are analysed, or in their subgroups."""

    def members(study: Study) -> Array:
        """The participants' positions in each subgroup, end to end, with -1 after each subgroup."""
        rows = [study.select(study.rows.trial, group) for group in study.groups]
        return np.concatenate([np.append(study.origin.positions[r], -1) for r in rows])

    first, *others = (members(part.study) for _, part in analysis.pooled.parts("imputation"))
    return any(not np.array_equal(first, other) for other in others)


def _check_outcome(imputation: Analysis, first: Analysis) -> None:
    """Refuse an imputation whose outcome has other levels than the first one's."""
    if (values := imputation.kind.other_coding(first.kind.outcome)) is not None:
        raise TransportError(
            f"The outcome {first.kind.outcome.name!r} has the values {listing(values)} in one "
            "imputation, which are not those of the first, so their tables cannot be pooled. Code "
            "it alike in all, merging rare levels."
        )


def _check_missing_information(estimates: Estimates, notes: Notes) -> None:
    """Warn if the fraction of missing information of any contrast is over ``MUCH_MISSING``."""
    if (most := estimates.most_missing or 0) > MUCH_MISSING:
        notes.warn(
            "much_missing_information",
            "{share:.0%} of the information on the effect is missing, so it rests largely on the "
            "imputation model. Use at least {imputations:.0f} imputations, and say so.",
            share=most,
            imputations=100 * most,
        )


def _averaged(records: Sequence[T]) -> T:
    """The record whose arrays are the means of these records'. What they share is kept exactly."""
    averages = {}
    for name in (f.name for f in fields(records[0])):
        values = [getattr(record, name) for record in records]
        alike = isinstance(values[0], list) or all(
            np.array_equal(values[0], value) for value in values
        )
        averages[name] = values[0] if alike else np.mean(values, axis=0)
    return type(records[0])(**averages)
