"""Combining the results of frames that were imputed elsewhere."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

from pdtransport.analysis.imputed import imputed
from pdtransport.analysis.same_call import check_same_call
from pdtransport.analysis.trials import imputed_trials
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.results.weights import WeightsResult

AnyResult = TypeVar("AnyResult", bound=WeightsResult)


def pool(results: Iterable[AnyResult]) -> AnyResult:
    """Rubin's rules for results of one call on each of several frames that were imputed elsewhere.

    The estimate is the mean of the m estimates. Its variance is their mean variance plus 1 + 1 / m
    times the variance between them, with Barnard and Rubin's degrees of freedom. Ratios are
    combined on the log scale.

    Parameters
    ----------
    results
        Two or more results of the same call, each on its own completed frame. Only seeds and
        ``n_jobs`` may differ.

    Returns
    -------
    Result
        With the combined estimates, the diagnostics averaged over the imputations, and the first
        result's labels. Results of ``weights(...)`` give a ``WeightsResult``.
    """
    fits = list(results) if isinstance(results, Iterable) else []
    if len(fits) < 2 or not all(isinstance(f, WeightsResult) and not f.imputations for f in fits):
        raise TransportError(
            "pool needs a list of two or more results, none of them pooled already."
        )
    analyses = [fit._analysis for fit in fits]
    notes = Notes()
    check_same_call(analyses, notes)
    join = imputed if analyses[0].trial_axis is None else imputed_trials
    whole = replace(join(analyses, notes), names=analyses[0].names)
    notes.emit()
    return type(fits[0])(whole)
