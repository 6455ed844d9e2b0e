"""Which results of releases 0.1.0 and 0.2.0 rest on a method that has since been corrected.

Such a result keeps its numbers, and says on opening that its call should be run again.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.errors import TransportWarning
from pdtransport.models.hazards import CAUSE, CENSORED
from pdtransport.notes import Finding, Gravity, Note, Notes
from pdtransport.request.declarations import horizons
from pdtransport.request.options import Wild
from pdtransport.request.request import Request
from pdtransport.study.reading.times import tied
from pdtransport.study.record import Study

_TEMPLATE = (
    "This result was saved by an earlier release, and keeps its numbers. Run the call again, since "
    "that release {faults}; see the changelog."
)
_CALLER = 4  # frames from the warning to the code that unpickles


def warn_if_outdated(analysis: Analysis, notes: Notes) -> None:
    """If the analysis rests on a corrected method, add that to ``notes`` and warn.

    It warns every time that the result is opened.
    """
    if analysis.request.former_methods and (faults := list(_faults(analysis))):
        fields = {"faults": ", and ".join(faults)}
        finding = Finding("method_corrected", Gravity.WARNING, _TEMPLATE, fields)
        notes.record(finding)
        notes.mark_raised()
        warnings.warn(TransportWarning(Note(finding)), stacklevel=_CALLER)


def _faults(analysis: Analysis) -> Iterator[str]:
    """What the release did wrong in a call like this one, each to follow "that release"."""
    request = analysis.request
    study = analysis.study
    if request.trials:
        yield "pooled several trials as if they were one"
    if request.impute and len(analysis.pooled.parts("imputation")) > 1:
        yield "imputed poorly where many values are equal, such as zeros"
    if request.survey and request.survey.fpc:
        yield "let fpc shrink the error of the outcomes"
    if request.survey and request.survey.replicates:
        yield "miscounted the degrees of freedom of replicate weights"
    if request.survey and request.design.name == "trial":
        yield "left out any PSUs of the survey that have no participants"
    wild = request.variance
    if isinstance(wild, Wild) and wild.multiplier == "exponential" and request.calibrates:
        yield "did not centre the wild bootstrap's multipliers"
    if request.population_size and request.trim and request.missing == "drop":
        yield "counted dropped rows as untrimmed"
    if request.subsample and request.eligible and study.rows.sampled == study.rows.outside:
        yield "let the eligibility rule leave out everyone who was not in the sub-sample"
    grouped_by_engine = study.counts is not None and request.two_frames
    if grouped_by_engine and {request.weights, request.counts} & set(study.adjusted_for):
        yield "could overwrite a weights or counts column that is also a covariate"
    if study.outcome is not None and study.outcome.status is not None:
        yield from _follow_up_faults(request, study, study.outcome.values, study.outcome.status)


def _follow_up_faults(request: Request, study: Study, time: Array, status: Array) -> Iterator[str]:
    """The faults that concern a time to event, given each row's time and status."""
    ends = horizons(request.times or ())
    is_hazard_ratio = request.scale == "hazard_ratio"
    last = time[status == CAUSE].max() if is_hazard_ratio else max(ends)
    has_covariates = len(study.matrices["censoring"].names) > 1
    if request.uses_weights and has_covariates and (time[status == CENSORED] >= last).any():
        yield "fitted the end of the study as dropout"
    if request.uses_weights and request.by and not has_covariates and not is_hazard_ratio:
        yield "gave all subgroups one censoring curve"
    typed = tied(time, ends)
    if np.isin(typed[typed != time], ends).any():
        yield "took times that differ from a horizon by round-off to be apart from it"
