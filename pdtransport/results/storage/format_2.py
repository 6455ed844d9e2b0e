"""Format 2, of release 0.2.0, and the way from it to format 3.

Its notes were bare sentences, its trials and imputations had a list each, and its study had a field
for a table and for each kind of known probability.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pdtransport.analysis.trials import POOLED
from pdtransport.notes import UNRECORDED, Finding, Gravity, Notes
from pdtransport.request.request import Request
from pdtransport.study.record import Study
from pdtransport.study.targets.frames import PopulationFrame
from pdtransport.study.targets.published_table import PublishedTable
from pdtransport.study.targets.target import Target

# What stands under these tags opens as builtins, which ``migrated`` takes further.
RETIRED_TAGS = ("notes", "study")
_KNOWN_FIELDS = {
    "participation": "participation_prob",
    "treatment": "treatment_prob",
    "subsample": "sampling_prob",
}


def migrated(parts: dict[str, Any]) -> dict[str, Any]:
    """What a result, comparison, sensitivity analysis or summary saved, as format 3 has it."""
    parts = dict(parts)
    if "notes" in parts:
        parts["notes"] = _notes(parts["notes"])
    if "analysis" in parts:
        parts["analysis"] = _analysis(parts["analysis"])
    if "analyses" in parts:
        parts["analyses"] = {name: _analysis(saved) for name, saved in parts["analyses"].items()}
    return parts


def _notes(sentences: list[list[Any]]) -> Notes:
    return Notes(
        Finding(UNRECORDED, Gravity(gravity), "{text}", {"text": text})
        for text, gravity in sentences
    )


def _study(old: dict[str, Any], request: Request) -> Study:
    fields = dict(old)
    known = {role: fields.pop(name, None) for role, name in _KNOWN_FIELDS.items()}
    fields["known"] = {role: values for role, values in known.items() if values is not None}
    if (table := fields.pop("table")) is not None:
        fields["target"] = PublishedTable(table)
    else:
        fields["target"] = PopulationFrame() if request.two_frames else Target()
    if request.scale == "hazard_ratio":  # which was not yet a kind of its own
        fields["outcome"] = replace(fields["outcome"], kind="hazard_ratio")
    return Study(**fields, subgroup_columns=(request.by,) if request.by else ())


def _analysis(old: dict[str, Any]) -> dict[str, Any]:
    new = old | {"notes": _notes(old["notes"]), "study": _study(old["study"], old["request"])}
    new["request"] = replace(old["request"], former_methods=True)
    if imputations := old.get("imputations"):
        numbered = enumerate(map(_analysis, imputations), 1)
        return new | {"role": "imputation", "members": list(numbered)}
    if trials := old.get("trials"):
        labelled = zip((*old["labels"], POOLED), map(_analysis, trials), strict=True)
        return new | {"role": "trial", "members": list(labelled)}
    return new
