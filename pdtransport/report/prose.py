"""What a report calls things: the estimand, and its arms, outcome, target and blocks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.baseline import is_binary
from pdtransport.analysis.labels import Names
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.time_words import TimeWords
from pdtransport.formulas.formula import variable_names
from pdtransport.formulas.wording import Wording, in_series, names_in, unit_of_time
from pdtransport.request.request import Request
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading.arms import SINGLE_ARM
from pdtransport.study.reading.text import flag

_ARTICLE = re.compile(r"^(the|an?) ")
_SURELY_CODE = re.compile(r"^[\w.:]+\(|[~<>=`]")  # a call, a formula, a comparison or a quoted name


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


def commas(*phrases: str) -> str:
    """The phrases that are not empty, with commas between them."""
    return ", ".join(filter(None, phrases))


def estimator_title(request: Request, label: str) -> str:
    """The estimator with this code in words, at the head of a row in a plot or a table."""
    words = (e.words for e in ESTIMATORS.values() if request.design.label(e.name) == label)
    return capital(next(words))


def capital(text: str) -> str:
    """The text with its first letter a capital, and the others as they are."""
    return text[:1].upper() + text[1:]


def wording(analysis: Analysis) -> Wording:
    """What puts this analysis's terms, rules and outcome into words.

    Labels keep their capitals, since nothing in its spelling tells "Age" from "Gleason".
    """
    study = analysis.study
    request = analysis.request
    texts = [*study.formulas.values(), request.outcome, request.treatment]
    columns = [name for text in texts if text for name in variable_names(text)]
    columns += [name for m in study.matrices.values() for used in m.variables for name in used]
    columns += [*study.subgroup_columns, *(request.describe or ())]
    if request.trials:
        columns.append(request.trials)
    # An option may be a column's name alone, such as CD4-count, which is then no calculation.
    bare = (request.outcome, request.treatment)
    columns += [text for text in bare if text and not _SURELY_CODE.search(text)]
    if request.eligible and not names_in(request.eligible):
        columns.append(request.eligible)
    return Wording(analysis.names, dict.fromkeys(columns), request.functions)


def variable(analysis: Analysis, code: str) -> str:
    """A column's label, or a calculation in words."""
    return wording(analysis).variable(code)


def outcome(analysis: Analysis) -> str:
    """The outcome within a sentence: the label of "outcome", or else what its kind calls it."""
    words = wording(analysis)
    return words.labels.column("outcome", analysis.kind.outcome_name(words))


def from_cause(analysis: Analysis) -> str:
    """What follows "risk" if causes compete, such as " from relapse"; or else nothing."""
    return TimeWords(analysis.kind.outcome, wording(analysis)).from_cause


def time_axis(analysis: Analysis) -> str:
    """The title of an axis or a column of times, with any known unit."""
    kind = analysis.kind
    words = wording(analysis)
    return kind.time_axis(words) if isinstance(kind, Followed) else "Time"


def with_time_unit(analysis: Analysis, header: str) -> str:
    """The header of a column of times, such as "Median, years" if their unit is known."""
    unit = unit_of_time(time_axis(analysis))
    return f"{header}, {unit}s" if unit else header


def arm(analysis: Analysis, level: Any) -> str:
    """An arm beside words that say it is one: the caller's label for it, or else its level."""
    if analysis.request.treatment is None and level == SINGLE_ARM:
        return analysis.names.column("trial", level)
    return analysis.names.level(analysis.study.treatment.name, level)


def arm_title(analysis: Analysis, level: Any, noun: str = "Arm") -> str:
    """An arm by itself, in a row or a legend: "Placebo", or "Arm 1" for a level that is no name."""
    request = analysis.request
    if request.treatment is None:  # weights alone may be of a trial whose arms are blinded
        return capital(analysis.names.column("trial", "single arm" if request.estimator else None))
    prefix = "" if _arms_have_names(analysis) else f"{noun} "
    return analysis.names.level(analysis.study.treatment.name, level, prefix)


def _are_names(levels: Iterable[str]) -> bool:
    """Whether levels need no column beside them, as "Placebo" does not, but 1 and "Yes" do."""
    return all(any(map(str.isalpha, level)) and flag(level) is None for level in levels)


def _arms_have_names(analysis: Analysis) -> bool:
    return _are_names(arm(analysis, level) for level in analysis.study.arms)


def arm_header(analysis: Analysis, level: Any) -> str:
    """An arm at the head of a column: "Placebo", or else "A = 1" or "Quit smoking: Yes"."""
    if analysis.request.treatment is None:
        return arm_title(analysis, level)
    if _arms_have_names(analysis):
        return arm(analysis, level)
    name = analysis.study.treatment.name
    words = variable(analysis, name)
    return (f"{name} = " if words == name else f"{words}: ") + arm(analysis, level)


def covariate(analysis: Analysis, name: str) -> str:
    """A row of a balance table: a column, "column: level", or a term.

    A term keeps its code, which is shorter than its words, unless a column in it has a label.
    """
    names = analysis.names
    if names == Names():
        return name
    study = analysis.study
    for described in (*study.covariates, *study.described):
        column = described.name
        if not isinstance(described, Categories):
            if name == column and name in names.levels and is_binary(described):
                return share_of_ones(analysis, name)
        elif name.startswith(f"{column}: ") and name not in names.columns:
            text = name.removeprefix(f"{column}: ")
            level = next((level for level in described.levels if str(level) == text), text)
            return f"{term(analysis, column)}: {names.level(column, level)}"
    return term(analysis, name)


def share_of_ones(analysis: Analysis, name: str) -> str:
    """The row of a column of 0 and 1. It names the level that it counts, if levels have labels."""
    names = analysis.names
    return term(analysis, name) + (f": {names.level(name, 1)}" if name in names.levels else "")


def term(analysis: Analysis, code: str) -> str:
    """A column or a term at the head of a row; in words only if a column in it has a label."""
    names = analysis.names
    if code in names.columns or not any(name in names.columns for name in variable_names(code)):
        return names.column(code)
    return capital(_ARTICLE.sub("", wording(analysis).term(code)))


def target(analysis: Analysis) -> str:
    """Who the estimate is about."""
    rule = analysis.request.eligible
    limits = []
    if rule and analysis.study.target.has_rows:
        limits.append(f"with {wording(analysis).rule(rule)}")
    if analysis.request.trim:
        limits.append(trimming(analysis))
    restricted = f", restricted to those {', and '.join(limits)}" if limits else ""
    return whole_target(analysis) + restricted


def trimming(analysis: Analysis) -> str:
    """Who is left by the call's ``trim``, to follow "those"."""
    request = analysis.request
    if request.trim == "range":
        source = "the trial" if request.design.transports else "every arm"
        return f"whose covariates lie within the range of {source}"
    if request.design.transports:
        return f"whose odds of being in the trial are at least {request.trim:g} times the average"
    arms = "each arm" if analysis.study.focal is None else "each other arm"
    return f"whose probability of {arms} is at least {request.trim:g}"


def whole_target(analysis: Analysis) -> str:
    """The target's people, before any rule of eligibility or trimming."""
    request, study = analysis.request, analysis.study
    if "target" in analysis.names.columns:
        return analysis.names.columns["target"]
    focal = ""
    if study.focal is not None:
        focal = arm(analysis, study.arms[study.focal])
        if study.treatment.name not in analysis.names.levels or not _arms_have_names(analysis):
            focal = f"{variable(analysis, study.treatment.name)} recorded as {focal}"
    return study.target.people(request).format(arm=focal)


def level_name(analysis: Analysis, axis: Axis, level: Any) -> str:
    """A trial, subgroup, horizon or threshold, under a heading that names its axis."""
    if axis.role == "trial" and level == axis.levels[-1]:
        return "All trials pooled"
    if axis.role in ("trial", "subgroup"):
        return analysis.names.level(axis.name, level)
    return analysis.kind.level_name(level, wording(analysis))


def block_name(analysis: Analysis, axes: Sequence[Axis], label: Sequence[Any]) -> str:
    """A block's levels, such as "Women, 5 years". One that is no name has its column: "sex = 0"."""
    phrases = []
    for axis, level in zip(axes, label, strict=True):
        phrase = level_name(analysis, axis, level)
        if axis.role in ("trial", "subgroup") and not _are_names([phrase]):
            phrase = f"{variable(analysis, axis.name)} = {phrase}"
        phrases.append(phrase)
    return commas(*phrases)


def within(block: str, name: str) -> str:
    """The name of a row, after that of its block if it has one: "Women: Placebo"."""
    return f"{block}: {name}" if block else name


def cell_names(analysis: Analysis) -> list[str]:
    """The name of each arm in each block of the target, block after block."""
    study = analysis.study
    labels = Layout(study.axes, study.arms).labels
    blocks = (block_name(analysis, study.axes, label) for label in labels)
    return [within(block, arm_title(analysis, arm)) for block in blocks for arm in study.arms]


def each_part(analysis: Analysis) -> Iterator[tuple[str, Analysis]]:
    """Each trial's name and analysis; or without several trials, "" and the analysis itself."""
    axis = analysis.trial_axis
    for label, part in analysis.parts("trial"):
        yield (block_name(analysis, [axis], [label]) if axis else ""), part


def compared_arms(analysis: Analysis, relation: str) -> str:
    """The arms in a sentence, such as "Drug rather than Placebo" or "dose = 1 or 2 versus 0"."""
    name = analysis.study.treatment.name
    reference, *others = (arm(analysis, level) for level in analysis.study.arms)
    text = f"{in_series(others, 'or')} {relation} {reference}"
    if _arms_have_names(analysis) and name in analysis.names.levels:
        return text
    words = variable(analysis, name)
    if _arms_have_names(analysis):
        return f"{text} ({words})"
    return f"{name} = {text}" if words == name else f"level {text} of {words}"


def estimand(analysis: Analysis) -> str:
    """The sentence that says what is estimated, in whom, and under which treatments."""
    study = analysis.study
    by = f", by {variable(analysis, study.subgroups.name)}" if study.subgroups else ""
    if axis := analysis.trial_axis:
        by += f", from each of {len(axis.levels) - 1} trials and from all of them pooled"
    single = is_single_arm(analysis)
    if study.outcome is None:
        who = "the trial" if single else f"each arm of {variable(analysis, study.treatment.name)}"
        return f"Weights that make {who} resemble {target(analysis)}{by}."
    received = "the trial's treatment" if single else compared_arms(analysis, "rather than")
    return f"The {subject(analysis)} in {target(analysis)}{by}, had everyone received {received}."


def subject(analysis: Analysis) -> str:
    """What is estimated, as a noun phrase with the outcome's name."""
    return analysis.kind.subject(analysis.request.scale, outcome(analysis), wording(analysis))


def source(analysis: Analysis) -> str:
    """What the rows with outcomes are called, such as "trial" or "trials"."""
    default = analysis.request.design.setting.noun
    return analysis.names.column("trial", default + ("s" if analysis.trial_axis else ""))


def the_source(analysis: Analysis) -> str:
    """The rows with outcomes within a sentence: the caller's name, or such as "the trial"."""
    return analysis.names.column("trial", f"the {source(analysis)}")
