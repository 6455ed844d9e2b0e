"""The summary's sentences: the estimand, the samples and the models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pdtransport.analysis import Analysis
from pdtransport.axes import Axis, Layout
from pdtransport.errors import counted
from pdtransport.models.learners import learner_name
from pdtransport.pooling import Pooled
from pdtransport.report.numbers import plain, rounded
from pdtransport.request import Request
from pdtransport.study.record import Study

_AXIS_WORDS = {"time": "Time", "threshold": "At most"}


def title(request: Request) -> str:
    subject = request.design.name.upper() if request.design.one_study else "Transported effect"
    if request.estimator is None:
        return "Transport weights"
    if request.design.name == "trial":
        subject = "Effect in the trial"
    return f"{subject}: {request.label} ({request.estimator.words})"


def target(analysis: Analysis) -> str:
    """Who the estimate is about."""
    request, limits = analysis.request, []
    if request.eligible and not request.moments:
        limits.append(f"with {request.eligible}")
    if request.trim == "range":
        source = "the trial" if request.design.transports else "every arm"
        limits.append(f"whose covariates lie within the range of {source}")
    elif request.trim:
        odds = f"whose odds of being in the trial are at least {request.trim:g} times the average"
        arm = "each arm" if analysis.study.focal is None else "each other arm"
        chance = f"whose probability of {arm} is at least {request.trim:g}"
        limits.append(odds if request.design.transports else chance)
    return _whole_target(analysis) + f", restricted to those {' and '.join(limits)}" * bool(limits)


def _whole_target(analysis: Analysis) -> str:
    request, study = analysis.request, analysis.study
    if study.focal is not None:
        return f"the people who had {study.treatment.name} = {study.arms[study.focal]}"
    if request.moments:
        return "the population that the published table describes"
    return {
        "nonparticipants": "the target population (the non-participants)",
        "all": "the whole population (participants and non-participants)",
        "trial": "the trial's participants",
        "ate": "the whole study population",
        "ato": "the overlap population (people who could well have had any of the treatments)",
    }[request.design.name]


def measure(analysis: Analysis) -> str:
    """The scale's name for this outcome."""
    return analysis.kind.contrast(analysis.request.scale)


def block_name(axes: Sequence[Axis], label: Sequence[Any], full: bool = False) -> str:
    """A block's levels. The user's own labels need their column's name only if ``full``."""
    return ", ".join(
        (f"{axis.name}: {level}" if full else str(level))
        if axis.role == "subgroup"
        else f"{_AXIS_WORDS[axis.role]} {plain(level) if axis.role == 'time' else level}"
        for axis, level in zip(axes, label, strict=True)
    )


def cell_names(study: Study) -> list[str]:
    """Each arm, in each block of the target."""
    blocks = (block_name(study.axes, label) for label in Layout(study.axes, study.arms).labels)
    return [f"{block}: " * bool(block) + f"Arm {arm}" for block in blocks for arm in study.arms]


def estimand(analysis: Analysis) -> str:
    study = analysis.study
    reference, treated = study.arms[0], " or ".join(map(str, study.arms[1:]))
    by = f", by {study.subgroups.name}" if study.subgroups else ""
    if study.outcome is None:
        return (
            f"Weights that make each arm of {study.treatment.name} resemble {target(analysis)}{by}."
        )
    return (
        f"The {analysis.kind.subject(analysis.request.scale)} in {target(analysis)}{by}, had "
        f"everyone received {study.treatment.name} = {treated} rather than {reference}."
    )


def samples(analysis: Analysis) -> Iterator[str]:
    study, request, rows = analysis.study, analysis.request, analysis.study.rows
    counts = np.bincount(study.treatment.codes, study.each(rows.trial)).astype(int)
    unit = "rows" if study.counts is None else "people"
    arms = ", ".join(f"{n:,} in arm {arm}" for arm, n in zip(study.arms, counts, strict=True))
    lost = study.people(rows.trial) - study.people(rows.observed)
    yield (
        f"{'Study' if request.design.one_study else 'Trial'}: "
        + f"{study.people(rows.trial):,} {unit} ({arms})"
        + f"; {lost:,} without an outcome" * bool(lost)
    )
    if study.table is not None:
        yield "Target: a published table" + (
            f" of {study.table.n:,} people" if study.table.n else ""
        )
    elif request.design.transports:
        line = f"Non-participants: {study.people(rows.outside):,} {unit}"
        if request.subsample:
            line += f", {study.people(rows.sampled):,} of them in the sub-sample"
        if request.weights or request.survey or request.population_size:
            mass = study.v[rows.outside].sum()
            line += f", with a total weight of {rounded(mass, mass)}"
        yield line
    if request.weights:
        yield f"Sampling weights: {request.weights}"
    if request.survey:
        yield f"Survey weights: {request.survey.weights}"
    yield from study.sampling.facts()
    if isinstance(analysis, Pooled):
        yield f"Imputations: {len(analysis.imputations)}; diagnostics are averages over them"
    if study.origin.dropped:
        yield f"Dropped for missing values: {counted(study.origin.dropped, 'row')}"


def models(analysis: Analysis) -> dict[str, tuple[str, str]]:
    """By role: how the model was fitted, and its formula."""
    study, request = analysis.study, analysis.request
    found: dict[str, tuple[str, str]] = {}
    for role in ("participation", "treatment", "outcome", "censoring", "observed", "subsample"):
        formula, how = study.formulas.get(role), "logistic regression"
        if role == "treatment" and formula is None and not request.calibrates:
            known = study.treatment_prob is not None
            found[role] = "known probabilities" if known else "the arms' observed shares", ""
        if role == "participation" and request.participation_prob:
            found[role], formula = (
                (f"given in {request.participation_prob}, and held fixed", ""),
                None,
            )
        if role == "subsample" and study.sampling_prob is not None:
            found[role] = "known probabilities", ""
        if formula is None or (role == "outcome" and study.table):
            continue
        if role == "treatment" and len(study.arms) > 2:
            how = "multinomial logistic regression"
        if role in ("outcome", "censoring"):
            how = analysis.kind.regression
        if request.learners and role in request.learners:
            how = f"{learner_name(request.learners[role])} cross-fitted in {request.folds} folds"
        if role in ("outcome", "censoring"):
            how += " over all arms" if study.matrices[role].pooled else " by arm"
        if request.calibrates and role == request.design.balancing_model:
            how = "calibration of each arm to the target's means"
        found[role] = how, formula
    return found
