"""The summary's account of the samples and of the working models."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.imputed import rows_vary
from pdtransport.errors import counted
from pdtransport.models.learners.cross_fitting import learner_name
from pdtransport.report.numbers import rounded
from pdtransport.report.prose import arm_title, capital, source, variable, whole_target
from pdtransport.request.request import Request

# The roles that a report describes, in order, each with what its model is of.
MODELLED = {
    "participation": "Trial participation",
    "treatment": "Treatment",
    "outcome": "The outcome",
    "censoring": "Censoring",
    "observed": "Having an outcome",
    "subsample": "Sub-sampling",
}


class ModelAccount(NamedTuple):
    """What a report says of one working model."""

    how: str  # how it was fitted, or where its probabilities came from
    formula: str = ""  # empty if nothing was fitted
    known: bool = False  # the design gives its probabilities
    calibrated: bool = False  # it gives weights that match the target's means


def samples(analysis: Analysis) -> Iterator[str]:
    """A line on each sample: its size, its weights, and what was imputed or dropped."""
    study, request, rows = analysis.study, analysis.request, analysis.study.rows
    counts = np.bincount(study.treatment.codes, study.people_per_row(rows.trial)).astype(int)
    arms = ", ".join(
        f"{n:,} in {arm_title(analysis, a, 'arm')}" for a, n in zip(study.arms, counts, strict=True)
    )
    lost = study.people(rows.trial) - study.people(rows.observed)
    yield (
        f"{capital(source(analysis))}: {study.people(rows.trial):,} {study.unit}"
        + (f" ({arms})" if len(counts) > 1 else "")
        + (f"; {lost:,} without an outcome" if lost else "")
    )
    labels = analysis.names
    name = study.target.name(request)
    if request.design.block == "outside":
        name = capital(labels.column("target", name))
    yield from study.target.facts(request, study, name, lambda total: rounded(total, total), labels)
    if request.weights:
        yield f"Sampling weights: {labels.column(request.weights)}"
    if request.survey:
        yield f"Survey weights: {labels.column(request.survey.weights)}"
    yield from study.sampling.facts(labels)
    if (imputations := len(analysis.pooled.parts("imputation"))) > 1:
        yield f"Imputations: {imputations}; diagnostics are averages over them"
    if rows_vary(analysis):
        yield "The sizes above are the first imputation's; the others leave out other people"
    if study.origin.dropped:
        yield f"Dropped for missing values: {counted(study.origin.dropped, 'row')}"


def models(analysis: Analysis) -> dict[str, ModelAccount]:
    """The account of each working model that the analysis has, by role."""
    return {role: model for role in MODELLED if (model := _model(analysis, role))}


def _model(analysis: Analysis, role: str) -> ModelAccount | None:
    """The account of the model in one role, or None if there is nothing to say."""
    study, request = analysis.study, analysis.request
    formula = study.formulas.get(role)
    if role == "participation" and role in request.known:
        return ModelAccount(f"given in {variable(analysis, request.known[role])}, and held fixed")
    if formula is None:
        by_shares = role == "treatment" and request.treatment and not request.calibrates
        if role in study.known and (by_shares or role == "subsample"):
            return ModelAccount("known probabilities", known=True)
        return ModelAccount("the arms' observed shares") if by_shares else None
    if role == "outcome" and not study.target.can_be_predicted:
        return None
    calibrated = request.calibrates and role == request.design.setting.balancing_model
    how = _calibration(analysis) if calibrated else _regression(analysis, role)
    if role == "treatment" and request.trials:
        how += " within each trial"
    if study.trials is not None and role == "participation":
        how = _across_trials(request, how)
    return ModelAccount(how, formula, calibrated=calibrated)


def _across_trials(request: Request, how: str) -> str:
    """The participation model of the pooled block, given ``how`` each trial's own was fitted."""
    if request.calibrates:
        return f"trial-by-trial {how}"
    if "participation" in (request.learners or ()):
        return f"{how}, for each trial against the target"
    return f"{how} (with the trials pooled, a multinomial one of the source)"


def _calibration(analysis: Analysis) -> str:
    """Who was calibrated, and to whose means."""
    request = analysis.request
    who = "all arms together" if request.matches else "each arm"
    means = "the target's means"
    if request.design.one_study:
        means = f"the means in {whole_target(analysis)}"
    return f"calibration of {who if request.treatment else 'the trial'} to {means}"


def _regression(analysis: Analysis, role: str) -> str:
    """The kind of regression or learner, and for outcomes whether it spans the arms."""
    study, request = analysis.study, analysis.request
    of_outcomes = role in ("outcome", "censoring")
    if request.learners and role in request.learners:
        how = f"{learner_name(request.learners[role])} cross-fitted in {request.folds} folds"
    elif of_outcomes:
        how = analysis.kind.regression
    elif role == "treatment" and len(study.arms) > 2:
        how = "multinomial logistic regression"
    else:
        how = "logistic regression"
    if of_outcomes and len(study.arms) > 1:
        how += " over all arms" if study.matrices[role].spans_arms else " by arm"
    return how
