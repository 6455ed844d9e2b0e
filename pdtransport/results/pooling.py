"""Combining the results of frames that were imputed elsewhere."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeVar

from pdtransport.analysis.imputed import imputed
from pdtransport.analysis.same_call import check_same_call
from pdtransport.analysis.trials import imputed_trials
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.results.weights import WeightsResult

R = TypeVar("R", bound=WeightsResult)


def pool(results: Iterable[R]) -> R:
    """Rubin's rules for results of one call on each of several frames that were imputed elsewhere.

    Ratios are pooled on the log scale, with Barnard and Rubin's degrees of freedom.

    Returns
    -------
    Result
        With pooled estimates, and diagnostics averaged over the imputations.
    """
    given = list(results) if isinstance(results, Iterable) else []
    if len(given) < 2 or not all(isinstance(r, WeightsResult) and not r.imputations for r in given):
        raise TransportError(
            "pool needs a list of two or more results, none of them pooled already."
        )
    parts, notes = [result._analysis for result in given], Notes()
    check_same_call(parts, notes)
    whole = imputed(parts, notes) if parts[0].trial_axis is None else imputed_trials(parts, notes)
    pooled = type(given[0])(whole)
    notes.emit()
    return pooled
