"""The table of outcome kinds."""

from __future__ import annotations

from collections.abc import Callable

from pdtransport.estimators.outcomes.events import followed
from pdtransport.estimators.outcomes.kind import Kind
from pdtransport.estimators.outcomes.mean import Mean
from pdtransport.estimators.outcomes.ordinal import Ordinal
from pdtransport.estimators.outcomes.rate import Rate
from pdtransport.models.working import Models
from pdtransport.request.request import Request
from pdtransport.study.record import Study

KINDS: dict[str, Callable[[Study, Request], Kind]] = {
    "mean": Mean,
    "rate": Rate,
    "ordinal": Ordinal,
    "events": followed,
}


def kind_of(models: Models) -> Kind:
    study = models.study
    assert study.outcome is not None
    kind = KINDS[study.outcome.kind]
    return models.once("kind", lambda: kind(study, models.request))
