"""What a pickled result holds, and how each format opens."""

from __future__ import annotations

import sys
from typing import Any

from pdtransport.analysis import Analysis
from pdtransport.errors import TransportError
from pdtransport.models.runs import Run
from pdtransport.models.working import Models
from pdtransport.names import Names
from pdtransport.pooling import Pooled
from pdtransport.storage import legacy
from pdtransport.storage.plain import from_plain, to_plain
from pdtransport.synthesis import Synthesis
from pdtransport.version import __version__

FORMAT = 2


def _blank(name: str) -> Any:
    """An empty instance of a public class. A pickle names this, and nothing else of ours."""
    return object.__new__(getattr(sys.modules["pdtransport"], name))


_blank.__module__ = "pdtransport"


def reduced(owner: object, analysis: Analysis | None = None, **parts: Any) -> tuple[Any, ...]:
    """For ``__reduce__``."""
    if "analyses" in parts:
        parts["analyses"] = {name: _parts_of(own) for name, own in parts["analyses"].items()}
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
    if "analyses" in parts:
        parts["analyses"] = {name: _analysis_of(own) for name, own in parts["analyses"].items()}
    return parts


def _parts_of(analysis: Analysis) -> dict[str, Any]:
    """Parametric models are left out: the study's matrices give them again, at once."""
    return {
        "request": analysis.request,
        "study": analysis.study,
        "notes": analysis.notes,
        "names": analysis.names,
        "kept": analysis.models.run.kept,
        "weights": analysis.weights,
        "balance": analysis.balance,
        "found": analysis.found,
        "compared": analysis.compared,
        "imputations": [_parts_of(part) for part in getattr(analysis, "imputations", ())],
        "trials": [_parts_of(part) for part in getattr(analysis, "trials", ())],
        "labels": getattr(analysis, "labels", ()),
    }


def _analysis_of(parts: dict[str, Any]) -> Analysis:
    notes, names = parts["notes"], parts.get("names", Names())
    found = parts["weights"], parts["balance"], parts["found"], parts["compared"]
    if imputations := [_analysis_of(part) for part in parts.get("imputations", ())]:
        return Pooled(imputations[0].models, *found, imputations, notes, names=names)
    if trials := [_analysis_of(part) for part in parts.get("trials", ())]:
        return Synthesis(trials[-1].models, *found, trials, parts["labels"], notes, names=names)
    models = Models(parts["study"], parts["request"], Run(notes, parts["kept"]))
    return Analysis(models, *found, names=names)
