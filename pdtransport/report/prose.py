"""The summary's sentences: the estimand, the samples and the models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.labels import Names
from pdtransport.errors import counted
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.models.learners.cross_fitting import learner_name
from pdtransport.report.numbers import plain, rounded
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading.arms import SINGLE_ARM


def title(request: Request) -> str:
    subject = request.design.title
    if request.estimator is None:
        return "Transport weights"
    if request.treatment is None:
        subject = "Single-arm trial" + ", transported" * request.design.transports
    return f"{subject}: {request.label} ({request.estimator.words})"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def estimator_words(request: Request, label: str) -> str:
    return next(e.words for e in ESTIMATORS.values() if request.design.label(e.name) == label)


def estimator_title(request: Request, label: str) -> str:
    """Its words with its code, as a plot or a table names it."""
    return f"{capital(estimator_words(request, label))} ({label})"


def outcome(analysis: Analysis) -> str:
    """The outcome's name in a report: the label of "outcome", or else what its kind calls it."""
    names = analysis.names
    return names.column("outcome", analysis.kind.outcome_name(names.columns))


def arm(analysis: Analysis, level: Any, prefix: str = "") -> str:
    if analysis.request.treatment is None and level == SINGLE_ARM:
        return analysis.names.column("trial", "Single arm" if prefix else level)
    return analysis.names.level(analysis.study.treatment.name, level, prefix)


def covariate(analysis: Analysis, name: str) -> str:
    """A row of a balance table: a column, or "column: level"."""
    names, study = analysis.names, analysis.study
    for own in (*study.covariates, *study.described) if names != Names() else ():
        for level in own.levels if isinstance(own, Categories) else ():
            if name == f"{own.name}: {level}":
                return f"{names.column(own.name)}: {names.level(own.name, level)}"
    return names.column(name)


def target(analysis: Analysis) -> str:
    """Who the estimate is about."""
    request, limits = analysis.request, []
    if request.eligible and analysis.study.target.has_rows:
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
    if "target" in analysis.names.columns:
        return analysis.names.columns["target"]
    focal = "" if study.focal is None else _received(analysis, [study.arms[study.focal]])
    return study.target.people(request).format(arm=focal)


def block_name(analysis: Analysis, axes: Sequence[Axis], label: Sequence[Any]) -> str:
    """A block's levels. The user's own labels stand without their column's name."""
    names, parts = analysis.names, []
    for axis, level in zip(axes, label, strict=True):
        if axis.role == "trial" and level == axis.levels[-1]:
            parts.append("All trials pooled")
        elif axis.role in ("trial", "subgroup"):
            parts.append(names.level(axis.name, level))
        else:
            kind = analysis.kind
            shown = names.level(kind.outcome.name, level) if kind.axis_has_levels else plain(level)
            parts.append(f"{names.column(axis.name, kind.axis_word)} {shown}")
    return ", ".join(parts)


def cell_names(analysis: Analysis) -> list[str]:
    """Each arm, in each block of the target."""
    study = analysis.study
    labels = Layout(study.axes, study.arms).labels
    blocks = (block_name(analysis, study.axes, label) for label in labels)
    return [f"{b}: " * bool(b) + arm(analysis, a, "Arm ") for b in blocks for a in study.arms]


def each_part(analysis: Analysis) -> Iterator[tuple[str, Analysis]]:
    """Each trial's analysis, with what stands before the names of its rows."""
    axis = analysis.trial_axis
    for label, part in analysis.parts("trial"):
        yield (f"{block_name(analysis, [axis], [label])}: " if axis else ""), part


def _received(analysis: Analysis, levels: Sequence[Any]) -> str:
    name, names = analysis.study.treatment.name, analysis.names
    column = "" if name in names.levels else f"{names.column(name)} = "
    return column + " or ".join(arm(analysis, level) for level in levels)


def estimand(analysis: Analysis) -> str:
    study, names = analysis.study, analysis.names
    by = f", by {names.column(study.subgroups.name)}" if study.subgroups else ""
    if axis := analysis.trial_axis:
        by += f", from each of {len(axis.levels) - 1} trials and from all of them pooled"
    single = len(study.arms) == 1
    if study.outcome is None:
        who = "the trial" if single else f"each arm of {names.column(study.treatment.name)}"
        return f"Weights that make {who} resemble {target(analysis)}{by}."
    received = "the trial's treatment"
    if not single:
        received = (
            f"{_received(analysis, study.arms[1:])} rather than {arm(analysis, study.arms[0])}"
        )
    return f"The {subject(analysis)} in {target(analysis)}{by}, had everyone received {received}."


def subject(analysis: Analysis) -> str:
    return analysis.kind.subject(analysis.request.scale, outcome(analysis))


def source(analysis: Analysis) -> str:
    default = analysis.request.design.setting.noun
    return analysis.names.column("trial", default + "s" * bool(analysis.trial_axis))


def samples(analysis: Analysis) -> Iterator[str]:
    study, request, rows = analysis.study, analysis.request, analysis.study.rows
    counts = np.bincount(study.treatment.codes, study.people_per_row(rows.trial)).astype(int)
    arms = ", ".join(
        f"{n:,} in {arm(analysis, a, 'arm ')}" for a, n in zip(study.arms, counts, strict=True)
    )
    lost = study.people(rows.trial) - study.people(rows.observed)
    yield (
        f"{capital(source(analysis))}: {study.people(rows.trial):,} {study.unit}"
        + f" ({arms})" * (len(counts) > 1)
        + f"; {lost:,} without an outcome" * bool(lost)
    )
    name = study.target.name(request)
    if request.design.block == "outside":
        name = capital(analysis.names.column("target", name))
    yield from study.target.facts(request, study, name, lambda total: rounded(total, total))
    if request.weights:
        yield f"Sampling weights: {request.weights}"
    if request.survey:
        yield f"Survey weights: {request.survey.weights}"
    yield from study.sampling.facts()
    if (imputations := len(analysis.pooled.parts("imputation"))) > 1:
        yield f"Imputations: {imputations}; diagnostics are averages over them"
    if study.origin.dropped:
        yield f"Dropped for missing values: {counted(study.origin.dropped, 'row')}"


def models(analysis: Analysis) -> dict[str, tuple[str, str]]:
    """By role: how the model was fitted, and its formula."""
    study, request = analysis.study, analysis.request
    found: dict[str, tuple[str, str]] = {}
    for role in ("participation", "treatment", "outcome", "censoring", "observed", "subsample"):
        formula, how = study.formulas.get(role), "logistic regression"
        if role == "treatment" and formula is None and request.treatment and not request.calibrates:
            known = "treatment" in study.known
            found[role] = "known probabilities" if known else "the arms' observed shares", ""
        if role == "participation" and role in request.known:
            found[role], formula = (
                (f"given in {request.known[role]}, and held fixed", ""),
                None,
            )
        if role == "subsample" and role in study.known:
            found[role] = "known probabilities", ""
        if formula is None or (role == "outcome" and not study.target.has_rows):
            continue
        if role == "treatment" and len(study.arms) > 2:
            how = "multinomial logistic regression"
        if role in ("outcome", "censoring"):
            how = analysis.kind.regression
        if request.learners and role in request.learners:
            how = f"{learner_name(request.learners[role])} cross-fitted in {request.folds} folds"
        if role in ("outcome", "censoring"):
            how += " over all arms" if study.matrices[role].spans_arms else " by arm"
        if request.calibrates and role == request.design.setting.balancing_model:
            who = "all arms together" if request.matches else "each arm"
            how = (
                f"calibration of {who if request.treatment else 'the trial'} to the target's means"
            )
        if role == "treatment" and request.trials:
            how += " within each trial"
        found[role] = how, formula
    return found
