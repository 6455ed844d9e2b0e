"""Format 2, of release 0.2.0, and the way from it to format 3.

Its notes were bare sentences, and its trials and imputations had a list each.
"""

from __future__ import annotations

from typing import Any

from pdtransport.analysis.trials import POOLED
from pdtransport.notes import UNRECORDED, Finding, Gravity, Notes

# What stands under these tags opens as builtins, which ``migrated`` takes further.
RETIRED_TAGS = ("notes",)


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


def _analysis(old: dict[str, Any]) -> dict[str, Any]:
    new = old | {"notes": _notes(old["notes"])}
    if imputations := old.get("imputations"):
        numbered = enumerate(map(_analysis, imputations), 1)
        return new | {"role": "imputation", "members": list(numbered)}
    if trials := old.get("trials"):
        labelled = zip((*old["labels"], POOLED), map(_analysis, trials), strict=True)
        return new | {"role": "trial", "members": list(labelled)}
    return new
