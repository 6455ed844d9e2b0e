"""Several imputations' analyses as one."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from pdtransport.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.diagnostics.balance import Balance
from pdtransport.diagnostics.weighting import SampleSizes
from pdtransport.errors import Gravity, Notes, TransportError
from pdtransport.estimator import Estimator
from pdtransport.inference import rubin
from pdtransport.inference.curves import Piece
from pdtransport.inference.estimates import Estimates
from pdtransport.models.working import Models
from pdtransport.request import OPTIONS, Request

T = TypeVar("T", Balance, SampleSizes)
_NUMBERS = re.compile(r"(?<!arm )(?<!subgroup )(?<![\w'.,])\d[\d,]*(\.\d+)?(e[+-]?\d+)?(?![\w'])")
MUCH_MISSING = 0.5  # of the information


@dataclass
class Pooled(Analysis):
    """Its models and weights are the first imputation's, and serve only to describe the call."""

    imputations: Sequence[Analysis] = ()
    own_notes: Notes = field(default_factory=Notes)

    @property
    def notes(self) -> Notes:
        return self.own_notes

    def mapped(self, change: Callable[[Analysis], Analysis]) -> Analysis:
        parts = [change(part) for part in self.imputations]
        return replace(pool(parts, own_notes(self, self.imputations)), names=self.names)

    def sizes(self, group: int | None = None) -> SampleSizes:
        return _averaged([part.sizes(group) for part in self.imputations])

    def balance_in(self, group: int | None) -> Balance:
        return _averaged([part.balance_in(group) for part in self.imputations])

    def overlap(self) -> list[dict[str, Any]]:
        return [
            {
                k: v if k == "group" else np.mean([row[k] for row in rows])
                for k, v in rows[0].items()
            }
            for rows in zip(*(part.overlap() for part in self.imputations), strict=True)
        ]

    def row_columns(self) -> dict[str, Array]:
        parts = [part.row_columns() for part in self.imputations]
        found = {name: np.mean([part[name] for part in parts], axis=0) for name in parts[0]}
        return found | ({"kept": found["kept"] == 1} if "kept" in found else {})

    def row_weights(self) -> Array:
        return np.mean([part.row_weights() for part in self.imputations], axis=0)

    def single(self, what: str) -> Models:
        raise TransportError(
            f"{what} belongs to one completed data set, and this result pools "
            f"{len(self.imputations)}. Ask each of result.imputations."
        )

    def curve_piece(self, estimator: Estimator, request: Request) -> Piece:
        pieces = [part.curve_piece(estimator, request) for part in self.imputations]
        estimates = [piece.estimates for piece in pieces]
        # A few imputations show how the estimates correlate within each.
        within = np.hstack([piece.sketch for piece in pieces[:3]]) / np.sqrt(len(pieces[:3]))
        spread = rubin.between(np.array([own.values for own in estimates]))
        return Piece(rubin.pooled(estimates), np.hstack([within, spread]))

    def _compare(self) -> dict[str, Estimates]:
        parts = [part.comparison for part in self.imputations]
        _gather(self.imputations, self.notes)
        labels = (label for label in parts[0] if all(label in part for part in parts))
        return {label: rubin.pooled([part[label] for part in parts]) for label in labels}


def pool(parts: Sequence[Analysis], notes: Notes) -> Pooled:
    first, found = parts[0], {}
    _gather(parts, notes)
    for part in parts:
        if part.balance.names != first.balance.names or part.study.axes != first.study.axes:
            raise TransportError(
                "The imputations do not have the same levels of each covariate, or the same "
                "subgroups, so their tables cannot be pooled. Merge rare levels."
            )
    if first.request.estimator is not None:
        estimates = found[first.request.label] = rubin.pooled([part.estimates for part in parts])
        if (most := estimates.most_missing or 0) > MUCH_MISSING:
            notes.warn(
                f"{most:.0%} of the information on the effect is missing, so it rests largely on "
                f"the imputation model. Use at least {100 * most:.0f} imputations, and say so."
            )
    balance = _averaged([part.balance for part in parts])
    return Pooled(first.models, first.weights, balance, found, False, parts, notes)


def completed(analysis: Analysis) -> Sequence[Analysis]:
    """The analysis of each completed data set; without imputation, that is the one."""
    return analysis.imputations if isinstance(analysis, Pooled) else (analysis,)


def check_alike(parts: Sequence[Analysis]) -> None:
    """Results that were imputed elsewhere must come from one call, on the same people."""
    first = parts[0]
    for number, part in enumerate(parts[1:], 2):
        own, other = (_call(analysis) for analysis in (first, part))
        if name := next((name for name in own if own[name] != other[name]), None):
            raise TransportError(
                f"pool needs the same call on each imputed frame, but results 1 and {number} "
                f"differ in {name}: {own[name]} and {other[name]}. To show different analyses "
                "together, use combine."
            )


def _call(analysis: Analysis) -> dict[str, str]:
    """Everything that must agree, as text. Seeds may differ."""
    request, study = analysis.request, analysis.study
    found: dict[str, Any] = {name: getattr(request, name) for name in OPTIONS if name != "seed"}
    found |= {**study.formulas, "the estimator": request.label, "the target": request.design.name}
    found |= {"the arms": study.arms, "the rows": [len(index) for index in study.origin.indexes]}
    link = type(getattr(request.family, "link", None)).__name__
    found["family"] = f"{request.family!r}" + f" {link}" * (link != "NoneType")
    noise = r" at 0x\w+|(seed|n_jobs|random_state)=\w+"
    return {name: re.sub(noise, "", str(value)) for name, value in found.items()}


def _averaged(parts: Sequence[T]) -> T:
    found = {}
    for name in (f.name for f in fields(parts[0])):
        own = [getattr(part, name) for part in parts]
        alike = isinstance(own[0], list) or all(np.array_equal(own[0], other) for other in own)
        found[name] = own[0] if alike else np.mean(own, axis=0)
    return type(parts[0])(**found)


def own_notes(whole: Analysis, parts: Sequence[Analysis]) -> Notes:
    """Those that did not come from the parts."""
    theirs = {sentence for part in parts for sentence in part.notes.sentences}
    return whole.notes.only(lambda own: not any(sentence in own for sentence in theirs))


def _gather(parts: Sequence[Analysis], notes: Notes) -> None:
    """Say each finding once, with the figures of the first imputation that has it."""
    said = {_NUMBERS.sub("", s).split(" (In ")[0] for s in notes.sentences}
    found: dict[str, list[tuple[str, Gravity]]] = {}
    for part in parts:
        own = {_NUMBERS.sub("", s): (s, gravity) for s, gravity in part.notes.sentences.items()}
        for pattern, entry in own.items():
            found.setdefault(pattern, []).append(entry)
    for pattern, entries in found.items():
        sentence, gravity = entries[0]
        if len(entries) < len(parts):
            sentence += f" (In {len(entries)} of {len(parts)} imputations.)"
        if gravity == Gravity.WARNING and 4 * len(entries) < len(parts):
            gravity = Gravity.NOTE
        if pattern not in said:
            notes.sentences[sentence] = gravity
