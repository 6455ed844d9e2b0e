"""What a pickled result holds, and how each format opens."""

from __future__ import annotations

import sys
from typing import Any

from pdtransport.analysis.analysis import Analysis, Part
from pdtransport.analysis.imputed import Imputed
from pdtransport.analysis.labels import Names
from pdtransport.analysis.parts import Composite
from pdtransport.analysis.trials import Trials
from pdtransport.errors import TransportError
from pdtransport.models.runs import Run
from pdtransport.models.working import Models
from pdtransport.results.storage import format_1, format_2
from pdtransport.results.storage.outdated import warn_if_outdated
from pdtransport.results.storage.plain import from_plain, to_plain
from pdtransport.version import __version__

FORMAT = 3
_COMPOSITES = {kind.role: kind for kind in (Imputed, Trials)}


def _blank(name: str) -> Any:
    """An empty instance of a public class. A pickle names this, and nothing else of ours."""
    return object.__new__(getattr(sys.modules["pdtransport"], name))


_blank.__module__ = "pdtransport"


def reduced(owner: object, analysis: Analysis | None = None, **parts: Any) -> tuple[Any, ...]:
    """What a public object's ``__reduce__`` returns: its parts, as plain data.

    ``analysis``, and a part ``analyses`` that maps names to more of them, are stored without their
    parametric models. Every other part must be something that ``to_plain`` takes.
    """
    if "analyses" in parts:
        parts["analyses"] = {name: _parts_of(one) for name, one in parts["analyses"].items()}
    if analysis is not None:
        parts["analysis"] = _parts_of(analysis)
    state = {"format": FORMAT, "written by": __version__, "parts": to_plain(parts)}
    return _blank, (type(owner).__name__,), state


def opened(state: Any) -> dict[str, Any]:
    """For ``__setstate__``: the parts that were saved, by name."""
    if not isinstance(state, dict) or "format" not in state:
        parts = format_2.migrated(format_1.migrated(state))
    elif state["format"] > FORMAT:
        raise TransportError(
            f"This result was saved by pdtransport {state['written by']}, which is newer than "
            f"this {__version__}. Upgrade pdtransport to open it."
        )
    elif state["format"] == 2:
        parts = format_2.migrated(from_plain(state["parts"]))
    else:
        parts = from_plain(state["parts"])
    if "analysis" in parts:
        parts["analysis"] = _analysis_of(parts["analysis"])
        warn_if_outdated(parts["analysis"], parts.get("notes", parts["analysis"].notes))
    if "analyses" in parts:
        parts["analyses"] = {name: _analysis_of(one) for name, one in parts["analyses"].items()}
        for analysis in parts["analyses"].values():
            warn_if_outdated(analysis, analysis.notes)
    return parts


def _parts_of(analysis: Analysis) -> dict[str, Any]:
    """An analysis as records, without its parametric models, which the study gives again."""
    parts = {
        "request": analysis.request,
        "study": analysis.study,
        "notes": analysis.notes,
        "names": analysis.names,
        "kept": analysis.models.run.kept,
        "weights": analysis.weights,
        "balance": analysis.balance,
        "found": analysis.by_estimator,
        "compared": analysis.compared,
    }
    if not isinstance(analysis, Composite):
        return parts
    members = [(label, _parts_of(member)) for label, member in analysis.members]
    return parts | {"role": analysis.role, "members": members}


def _analysis_of(parts: dict[str, Any]) -> Analysis:
    """The analysis that ``_parts_of`` took apart. Its models are fitted when first needed."""
    notes = parts["notes"]
    names = parts.get("names", Names())
    numbers = parts["weights"], parts["balance"], parts["found"], parts["compared"]
    if "members" not in parts:
        models = Models(parts["study"], parts["request"], Run(notes, parts["kept"]))
        return Analysis(models, *numbers, names=names)
    composite = _COMPOSITES[parts["role"]]
    members = [Part(label, _analysis_of(member)) for label, member in parts["members"]]
    return composite(
        composite.lead(members).models, *numbers, members=members, merged_notes=notes, names=names
    )
