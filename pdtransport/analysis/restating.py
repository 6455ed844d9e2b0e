"""A result on another scale, with every pair of arms, or with readable names."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.labels import Names
from pdtransport.errors import TransportError
from pdtransport.estimators.outcomes.kinds import outcome_conflicts
from pdtransport.formulas.formula import variable_names
from pdtransport.notes import Notes
from pdtransport.request.checks import check_choice, check_type
from pdtransport.request.conflicts import refuse
from pdtransport.request.scales import SCALES
from pdtransport.study.matrices.variables import Categories


def view(analysis: Analysis, scale: str | None, pairs: bool) -> Analysis:
    """The analysis on a scale (None keeps its own), with every pair of arms or not."""
    request = analysis.request
    check_type("pairs", pairs, bool, "True or False")
    if scale is not None:
        check_choice("scale", scale, tuple(SCALES))
    if scale is None or scale == request.scale:
        return analysis.restated(pairs=pairs)
    analysis.kind.check_scale(scale)
    refuse(outcome_conflicts(replace(request, scale=scale), type(analysis.kind)))
    restated = analysis.restated(scale=scale, pairs=pairs)
    restated.notes.emit()  # those that arise only on this scale
    return restated


def views(analysis: Analysis, scale: str | Sequence[str] | None, pairs: bool) -> list[Analysis]:
    """The analysis on one scale or on each of several, for a single table.

    A report shows the notes of the first, which therefore has those that arose on any scale.
    """
    scales: Sequence[Any] = scale if isinstance(scale, list | tuple) and scale else [scale]
    if len(scales) > 1 and "superiority" in scales:
        raise TransportError(
            "Superiority has no thresholds to share a table with. Ask for it alone."
        )
    shown: list[Analysis] = []
    with_notes = analysis
    for name in reversed(scales):
        shown.insert(0, view(with_notes, analysis.request.scale if name is None else name, pairs))
        if len(shown[0].notes.findings) > len(with_notes.notes.findings):
            with_notes = shown[0]
    return shown


def labelled(analysis: Analysis, mapping: Any) -> Analysis:
    """The analysis with readable names, warning of any key that names nothing in it."""
    return labelled_together([analysis], mapping)[0]


def labelled_together(
    analyses: Sequence[Analysis], mapping: Any, other_arms: Collection[Any] = ()
) -> list[Analysis]:
    """Each analysis with readable names, warning of any key that names nothing in any of them.

    ``other_arms`` are another trial's, which are named as levels of the treatment.
    """
    known: dict[str, dict[Any, None]] = {}
    for analysis in analyses:
        for name, levels in (*_nameable(analysis), (analysis.study.treatment.name, other_arms)):
            known.setdefault(name, {}).update(dict.fromkeys(levels))
    notes = Notes()
    Names().updated(mapping).check_slips(known, notes)
    notes.emit()
    return [replace(analysis, names=analysis.names.updated(mapping)) for analysis in analyses]


def _nameable(analysis: Analysis) -> Iterator[tuple[str, Collection[Any]]]:
    """Each column, term and word of an analysis that a label may name, with any levels."""
    study = analysis.study
    request = analysis.request
    for variable in (
        *study.covariates,
        *study.described,
        *study.tabulated,
        study.treatment,
        study.subgroups,
    ):
        if variable is not None:
            yield variable.name, variable.levels if isinstance(variable, Categories) else ()
    if analysis.trial_axis is not None:
        yield analysis.trial_axis.name, analysis.trial_axis.levels[:-1]  # the last is the pool
    names = ["target", "trial", "outcome", "time", "threshold", *request.columns]
    names += [flow.source for flow in study.origin.flows]
    names += [term for terms in study.terms.values() for term in terms]
    texts = [*study.formulas.values(), request.eligible, request.by, request.treatment]
    if study.outcome is not None:
        names.append(study.outcome.name)
        texts += [study.outcome.name, request.outcome]
    names += [name for text in texts if isinstance(text, str) for name in variable_names(text)]
    yield from ((name, ()) for name in names)
