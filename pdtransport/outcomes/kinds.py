"""The table of outcome kinds."""

from __future__ import annotations

from pdtransport.models.working import Models
from pdtransport.outcomes.kind import Kind
from pdtransport.outcomes.mean import Mean

KINDS: dict[str, type[Kind]] = {"mean": Mean}


def kind_of(models: Models) -> Kind:
    study = models.study
    assert study.outcome is not None
    kind = KINDS[study.outcome.kind]
    return models.once("kind", lambda: kind(study, models.request))
