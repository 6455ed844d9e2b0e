"""What a report calls things: the estimand, and its arms, outcome, target and blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.labels import Names
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.report.numbers import plain
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading.arms import SINGLE_ARM


def title(request: Request) -> str:
    """The report's first line: the design and the estimator."""
    subject = request.design.title
    if request.estimator is None:
        return "Transport weights"
    if request.treatment is None:
        subject = "Single-arm trial" + (", transported" if request.design.transports else "")
    return f"{subject}: {request.label} ({request.estimator.words})"


def is_single_arm(analysis: Analysis) -> bool:
    """Whether the study has one arm, so that a report gives its mean and no contrast."""
    return len(analysis.study.arms) == 1


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def estimator_words(request: Request, label: str) -> str:
    """The estimator with this code, in words."""
    return next(e.words for e in ESTIMATORS.values() if request.design.label(e.name) == label)


def estimator_title(request: Request, label: str) -> str:
    """An estimator's words with its code, as a plot or a table names it."""
    return f"{capital(estimator_words(request, label))} ({label})"


def outcome(analysis: Analysis) -> str:
    """The outcome's name in a report: the label of "outcome", or else what its kind calls it."""
    names = analysis.names
    return names.column("outcome", analysis.kind.outcome_name(names.columns))


def arm(analysis: Analysis, level: Any, prefix: str = "") -> str:
    """An arm's name: the caller's label for it, or else its level after ``prefix``."""
    if analysis.request.treatment is None and level == SINGLE_ARM:
        return analysis.names.column("trial", "Single arm" if prefix else level)
    return analysis.names.level(analysis.study.treatment.name, level, prefix)


def arm_header(analysis: Analysis, level: Any) -> str:
    """An arm at the head of a column: "treatment = 1", or the caller's own label."""
    return arm(analysis, level, f"{analysis.names.column(analysis.study.treatment.name)} = ")


def covariate(analysis: Analysis, name: str) -> str:
    """A row of a balance table: a column, or "column: level"."""
    names, study = analysis.names, analysis.study
    for variable in (*study.covariates, *study.described) if names != Names() else ():
        for level in variable.levels if isinstance(variable, Categories) else ():
            if name == f"{variable.name}: {level}":
                return f"{names.column(variable.name)}: {names.level(variable.name, level)}"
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
    return _whole_target(analysis) + (
        f", restricted to those {' and '.join(limits)}" if limits else ""
    )


def _whole_target(analysis: Analysis) -> str:
    """The target's people, before any rule of eligibility or trimming."""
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
    return [(f"{b}: " if b else "") + arm(analysis, a, "Arm ") for b in blocks for a in study.arms]


def each_part(analysis: Analysis) -> Iterator[tuple[str, Analysis]]:
    """Each trial's analysis, with what stands before the names of its rows."""
    axis = analysis.trial_axis
    for label, part in analysis.parts("trial"):
        yield (f"{block_name(analysis, [axis], [label])}: " if axis else ""), part


def _received(analysis: Analysis, levels: Sequence[Any]) -> str:
    """Treatments in a sentence: "dose = 1 or 2", or the caller's labels for them."""
    name, names = analysis.study.treatment.name, analysis.names
    column = "" if name in names.levels else f"{names.column(name)} = "
    return column + " or ".join(arm(analysis, level) for level in levels)


def estimand(analysis: Analysis) -> str:
    """The sentence that says what is estimated, in whom, and under which treatments."""
    study, names = analysis.study, analysis.names
    by = f", by {names.column(study.subgroups.name)}" if study.subgroups else ""
    if axis := analysis.trial_axis:
        by += f", from each of {len(axis.levels) - 1} trials and from all of them pooled"
    single = is_single_arm(analysis)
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
    """What is estimated, as a noun phrase with the outcome's name."""
    return analysis.kind.subject(analysis.request.scale, outcome(analysis))


def source(analysis: Analysis) -> str:
    """What the rows with outcomes are called, such as "trial" or "trials"."""
    default = analysis.request.design.setting.noun
    return analysis.names.column("trial", default + ("s" if analysis.trial_axis else ""))
