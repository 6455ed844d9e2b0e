"""Several imputations' analyses as one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from pdtransport.analysis.analysis import Analysis, Part
from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.weighting import SampleSizes
from pdtransport.analysis.parts import Composite
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.inference import rubin
from pdtransport.inference.curves import Piece
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.notes import Finding, Gravity, Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request

T = TypeVar("T", Balance, SampleSizes)
MUCH_MISSING = 0.5  # of the information
_WARNING_SHARE = 0.25  # of the imputations; a warning that arises in fewer is only a note


@dataclass(kw_only=True)
class Imputed(Composite):
    """One analysis for each completed data set, joined by Rubin's rules.

    Diagnostics are averages over them.
    """

    role = "imputation"
    figures_vary = True

    @classmethod
    def of(cls, members: Sequence[Part], notes: Notes) -> Imputed:
        first, analyses = cls.lead(members), [member.analysis for member in members]
        for other in analyses:
            if other.balance.names != first.balance.names or other.study.axes != first.study.axes:
                raise TransportError(
                    "The imputations do not have the same levels of each covariate, or the same "
                    "subgroups, so their tables cannot be pooled. Merge rare levels."
                )
        balance = _averaged([analysis.balance for analysis in analyses])
        whole = cls(first.models, first.weights, balance, {}, members=members, merged_notes=notes)
        whole._merge_notes()
        if first.request.estimator is not None:
            estimates = rubin.combined([analysis.estimates for analysis in analyses])
            whole.by_estimator[first.request.label] = estimates
            _check_missing_information(estimates, notes)
        return whole

    @staticmethod
    def lead(members: Sequence[Part]) -> Analysis:
        return members[0].analysis

    def _attributed(self, finding: Finding, label: object, count: int) -> Finding:
        gravity, total = finding.gravity, len(self.members)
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
        parts = [part.row_columns() for part in self.analyses]
        found = {name: np.mean([part[name] for part in parts], axis=0) for name in parts[0]}
        return found | ({"kept": found["kept"] == 1} if "kept" in found else {})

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
        # A few imputations show how the estimates correlate within each.
        within = np.hstack([piece.sketch for piece in pieces[:3]]) / np.sqrt(len(pieces[:3]))
        spread = rubin.between(np.array([own.values for own in estimates]))
        return Piece(rubin.combined(estimates), np.hstack([within, spread]))

    def _compare(self) -> dict[str, Estimates]:
        parts = [part.comparison for part in self.analyses]
        self._merge_notes()
        labels = (label for label in parts[0] if all(label in part for part in parts))
        return {label: rubin.combined([part[label] for part in parts]) for label in labels}


def imputed(analyses: Iterable[Analysis], notes: Notes) -> Imputed:
    """Join the analyses of several completed data sets, numbered from 1."""
    return Imputed.of([Part(*numbered) for numbered in enumerate(analyses, 1)], notes)


def _check_missing_information(estimates: Estimates, notes: Notes) -> None:
    if (most := estimates.most_missing or 0) > MUCH_MISSING:
        notes.warn(
            "much_missing_information",
            "{share:.0%} of the information on the effect is missing, so it rests largely on the "
            "imputation model. Use at least {imputations:.0f} imputations, and say so.",
            share=most,
            imputations=100 * most,
        )


def _averaged(parts: Sequence[T]) -> T:
    found = {}
    for name in (f.name for f in fields(parts[0])):
        own = [getattr(part, name) for part in parts]
        alike = isinstance(own[0], list) or all(np.array_equal(own[0], other) for other in own)
        found[name] = own[0] if alike else np.mean(own, axis=0)
    return type(parts[0])(**found)
