"""A result on another scale, with every pair of arms, or with readable names."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from pdtransport.analysis.analysis import Analysis
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.kinds import outcome_conflicts
from pdtransport.notes import Notes
from pdtransport.request.checks import check_choice, check_type
from pdtransport.request.conflicts import refuse
from pdtransport.request.scales import SCALES
from pdtransport.study.matrices.variables import Categories


def view(analysis: Analysis, scale: str | None, pairs: bool) -> Analysis:
    """The analysis on a scale (None keeps its own), with every pair of arms or not."""
    request = analysis.request
    check_type("pairs", pairs, bool, "True or False")
    if scale is None or scale == request.scale:
        return analysis.restated(pairs=pairs)
    check_choice("scale", scale, tuple(SCALES))
    analysis.kind.check_scale(scale)
    refuse(outcome_conflicts(replace(request, scale=scale), type(analysis.kind)))
    restated = analysis.restated(scale=scale, pairs=pairs)
    restated.notes.emit()  # a contrast may have no value on this scale
    return restated


def views(analysis: Analysis, scale: str | Sequence[str] | None, pairs: bool) -> list[Analysis]:
    """The analysis on one scale or on each of several, for a single table."""
    scales: Sequence[Any] = scale if isinstance(scale, list | tuple) and scale else [scale]
    if len(scales) > 1 and "superiority" in scales:
        raise TransportError(
            "Superiority has no thresholds to share a table with. Ask for it alone."
        )
    return [view(analysis, name, pairs) for name in scales]


def labelled(analysis: Analysis, mapping: Any) -> Analysis:
    """The analysis with readable names, warning of any that seem misspelt."""
    names = analysis.names.updated(mapping)
    study = analysis.study
    known: dict[str, Collection[Any]] = dict.fromkeys(("target", "trial", "outcome", "time"), ())
    for variable in (*study.covariates, *study.described, study.treatment, study.subgroups):
        if variable is not None:
            known[variable.name] = variable.levels if isinstance(variable, Categories) else ()
    if study.outcome is not None:
        known[study.outcome.name] = ()
    notes = Notes()
    names.check_slips(known, notes)
    notes.emit()
    return replace(analysis, names=names)
