"""The table of the kinds of outcome, and the choice among them."""

from __future__ import annotations

from collections.abc import Collection

from pdtransport.estimators.outcomes.events import Events
from pdtransport.estimators.outcomes.hazard_ratio import HazardRatio
from pdtransport.estimators.outcomes.kind import Kind, outcome_of
from pdtransport.estimators.outcomes.mean import Mean
from pdtransport.estimators.outcomes.ordinal import Ordinal
from pdtransport.estimators.outcomes.rate import Rate, StandardizedRate
from pdtransport.models.working import Models
from pdtransport.request.conflicts import Conflicts, refuse
from pdtransport.request.request import Request

# A call has the last kind that claims it, so the general stand before the special.
KINDS: dict[str, type[Kind]] = {
    kind.name: kind for kind in (Mean, Ordinal, Rate, StandardizedRate, Events, HazardRatio)
}


def choose_kind(request: Request, sides: Collection[str]) -> type[Kind]:
    """The kind of a call's outcome, which must be able to serve the call's other options."""
    kind = next(kind for kind in reversed(KINDS.values()) if kind.claims(request, sides))
    if request.estimator is not None:
        refuse(outcome_conflicts(request, kind))
    return kind


def outcome_conflicts(request: Request, kind: type[Kind]) -> Conflicts:
    """The options and scales that belong to other kinds, and then this kind's own refusals."""
    for other in KINDS.values():
        for name in other.options:
            foreign = name not in kind.options and getattr(request, name) is not None
            takers = (k.written_as for k in reversed(KINDS.values()) if name in k.options)
            yield foreign, f"{name} applies only to {'; or to '.join(dict.fromkeys(takers))}."
    for other in KINDS.values():
        if request.scale in other.scales:
            yield request.scale not in kind.scales, other.scales[request.scale]
    if reason := kind.unsuited(request.reported, request):
        yield True, reason
    yield from kind.refusals(request)


def kind_of(models: Models) -> Kind:
    """The kind of a study's outcome, made once for these models."""
    study = models.study
    kind = KINDS[outcome_of(study).kind]
    return models.once("kind", lambda: kind(study, models.request))
