"""What a pickled result holds, and how each format opens."""

from __future__ import annotations

import sys
from typing import Any

from pdtransport.analysis import Analysis
from pdtransport.errors import Gravity, Notes, TransportError
from pdtransport.models.runs import Run
from pdtransport.models.working import Models
from pdtransport.pooling import Pooled
from pdtransport.storage import legacy
from pdtransport.storage.plain import from_plain, to_plain
from pdtransport.version import __version__

FORMAT = 2


def _blank(name: str) -> Any:
    """An empty instance of a public class. A pickle names this, and nothing else of ours."""
    return object.__new__(getattr(sys.modules["pdtransport"], name))


_blank.__module__ = "pdtransport"


def reduced(owner: object, analysis: Analysis | None = None, **parts: Any) -> tuple[Any, ...]:
    """For ``__reduce__``."""
    if analysis is not None:
        parts["analysis"] = _parts_of(analysis)
    state = {"format": FORMAT, "written by": __version__, "parts": to_plain(parts)}
    return _blank, (type(owner).__name__,), state


def opened(state: Any) -> dict[str, Any]:
    """For ``__setstate__``: the parts that were saved, by name."""
    if not isinstance(state, dict) or "format" not in state:
        parts = legacy.migrated(state)
    elif state["format"] > FORMAT:
        raise TransportError(
            f"This result was saved by pdtransport {state['written by']}, which is newer than "
            f"this {__version__}. Upgrade pdtransport to open it."
        )
    else:
        parts = from_plain(state["parts"])
    if "analysis" in parts:
        parts["analysis"] = _analysis_of(parts["analysis"])
    return parts


def _parts_of(analysis: Analysis) -> dict[str, Any]:
    """Parametric models are left out: the study's matrices give them again, at once."""
    return {
        "request": analysis.request,
        "study": analysis.study,
        "notes": {text: int(gravity) for text, gravity in analysis.notes.sentences.items()},
        "kept": analysis.models.run.kept,
        "weights": analysis.weights,
        "balance": analysis.balance,
        "found": analysis.found,
        "compared": analysis.compared,
        "imputations": [_parts_of(part) for part in getattr(analysis, "imputations", ())],
    }


def _analysis_of(parts: dict[str, Any]) -> Analysis:
    notes = Notes({text: Gravity(gravity) for text, gravity in parts["notes"].items()})
    found = parts["weights"], parts["balance"], parts["found"], parts["compared"]
    if imputations := [_analysis_of(part) for part in parts.get("imputations", ())]:
        return Pooled(imputations[0].models, *found, imputations, notes)
    return Analysis(Models(parts["study"], parts["request"], Run(notes, parts["kept"])), *found)
