"""Notes with the caller's labels in place of the data's own names of arms and covariates."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from pdtransport.analysis.analysis import Analysis
from pdtransport.notes import Finding, Notes
from pdtransport.report import prose

# Notes that quote what to type or to look for in the data, which a label would hide.
_OF_THE_CALL = ("reference_guessed", "reference_lowest", "treatment_prob_mismatch")


def labelled_notes(analysis: Analysis, notes: Notes) -> Notes:
    """A copy of some notes of this analysis, in the words of its tables."""
    return Notes(_labelled(analysis, finding) for finding in notes.findings)


def _labelled(analysis: Analysis, finding: Finding) -> Finding:
    """The finding with labels for its arm, its subgroup and the covariates that are unbalanced.

    A note on the call, on reading a column or on a model's terms keeps the raw names, as its
    remedy needs them. So does one from another result, whose arms the labels do not describe.
    """
    about, names = finding.about, analysis.names
    is_another_results = finding.source and about.trial is None
    if finding.code in _OF_THE_CALL or "model" in finding.fields or is_another_results:
        return finding

    def level(column: str, value: Hashable) -> Hashable:
        label = names.level(column, value)
        return value if value is None or label == str(value) else label

    study = analysis.study
    about = replace(about, arm=level(study.treatment.name, about.arm))
    if about.by is not None:
        about = replace(about, subgroup=level(about.by, about.subgroup), by=names.column(about.by))
    fields = dict(finding.fields)
    if "covariates" in fields:
        fields["covariates"] = tuple(prose.covariate(analysis, c) for c in fields["covariates"])
    if finding.code == "variance_ratio":
        fields["column"] = names.column(fields["column"])
    if finding.code == "incomplete_overlap":  # whose fields are phrases, with the names quoted
        phrases = {repr(name): repr(label) for name, label in names.columns.items()}
        phrases |= {f"arm {a!r}": f"arm {level(study.treatment.name, a)!r}" for a in study.arms}
        fields |= {key: phrases.get(fields[key], fields[key]) for key in ("variable", "source")}
    covers = tuple(_labelled(analysis, covered) for covered in finding.covers)
    return replace(finding, about=about, fields=fields, covers=covers)
