"""Table 1, as a frame of numbers and as a table for a paper."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.baseline import MISSING, QUARTILES, Entry, entries
from pdtransport.analysis.imputed import mean_counts
from pdtransport.errors import TransportError
from pdtransport.report import frames, numbers, prose
from pdtransport.report.prose import capital
from pdtransport.report.render.document import INDENT, Table
from pdtransport.report.sections.matching import matching_table
from pdtransport.request.checks import check_names


def _entries(analysis: Analysis, medians: Sequence[str]) -> list[Entry]:
    """Table 1's entries. After imputation they are averages over the completed data sets."""
    by_imputation = [
        {
            entry[:3]: entry[3:]
            for entry in entries(part.models, part.weights, part.balance, medians)
        }
        for _, part in analysis.parts("imputation")
    ]
    # A described column may have gaps among the people of only some imputations.
    no_gaps = Entry("", MISSING, None, 0, 0, np.nan, np.nan, np.nan)[3:]
    keys = dict.fromkeys(key for completed in by_imputation for key in completed)
    names = list(dict.fromkeys(name for name, _, _ in keys))
    return [
        Entry(*key, *np.mean([each.get(key, no_gaps) for each in by_imputation], axis=0).tolist())
        for key in sorted(keys, key=lambda key: names.index(key[0]))
    ]


def baseline_frame(analysis: Analysis, medians: str | Iterable[str] | None = None) -> pd.DataFrame:
    """The frame of ``table1``: a row for each covariate, level and group."""
    named = () if medians is None else check_names("medians", medians)
    fields = [name for name in Entry._fields if medians is not None or name not in QUARTILES]

    def one(part: Analysis) -> pd.DataFrame:
        listed = _entries(part, named)
        columns = {name: [getattr(entry, name) for entry in listed] for name in fields}
        return pd.DataFrame(columns | {k: frames.labels(columns[k]) for k in ("level", "group")})

    return frames.by_trial(analysis, one)


def baseline_table(
    analysis: Analysis, arms: bool = True, medians: str | Iterable[str] = ()
) -> Table | None:
    """Table 1 for a paper, with a column for each arm if ``arms``. Trials are pooled.

    The amounts named in ``medians`` have their median and quartiles in place of mean and SD.
    """
    medians = check_names("medians", medians)
    whole = analysis.pooled
    arm_count = len(whole.study.arms)
    headers = list(_headers(whole))
    if whole.study.target.stated:
        if medians:
            raise TransportError(
                "Beside a published table, Table 1 shows each statistic as it was published, so "
                "leave out medians=. For the trial's own medians, call table1(medians=...)."
            )
        return matching_table(whole, headers, arms, _note(whole))
    listed = _entries(whole, medians)
    if not listed:
        return None
    # The columns are the trial, its arms if it has several, the target, and the weighted groups.
    target = 1 + arm_count if arm_count > 1 else 1
    count = len(headers)
    weighted = list(range(target + 1, count))
    transports = analysis.request.design.transports
    sources = [0] if transports else list(range(1, target))
    shown = [*(range(target) if arms and transports else sources), target, *weighted]
    smd = "SMD" if transports else "Largest SMD"
    compared = {f"{smd}\nbefore": sources} | ({f"{smd}\nafter": weighted} if weighted else {})
    imputed = _imputed_counts(whole)
    lines = [listed[i : i + count] for i in range(0, len(listed), count)]
    rows = []
    for name, levels in itertools.groupby(lines, lambda line: line[0].covariate):
        missing = [numbers.fixed(counts.get(name, 0), 0) for counts in imputed.values()]
        for label, line in _labels(analysis, name, list(levels), name in medians):
            cells = [""] * (len(shown) + len(compared))
            if line:
                precision = _precision(line)
                cells = [_cell(line[i], precision) for i in shown]
                cells += [_largest([line[i].smd for i in places]) for places in compared.values()]
            rows.append([label, *cells, *missing])
            missing = [""] * len(imputed)  # the counts stand in a covariate's first row only
    headers = ["", *(headers[i] for i in shown), *compared, *imputed]
    note = _note(whole)
    if imputed:
        note += " Missing: the number of values that were imputed"
        note += "; a participant's count only under the trial." if len(imputed) > 1 else "."
    if medians:
        note += " Q1, Q3: quartiles. Beside a median, the SMD is still that of the means."
    return Table(headers, rows, 1, "Baseline characteristics", note)


def _imputed_counts(analysis: Analysis) -> dict[str, dict[str, float]]:
    """Under a header for each source, the number of each column's values that were imputed."""
    by_imputation = [part.study.origin.flows for _, part in analysis.parts("imputation")]
    counts: dict[str, dict[str, float]] = {}
    for flows in zip(*by_imputation, strict=False):
        source = analysis.names.column(flows[0].source)
        header = f"Missing in\n{source}, n" if len(by_imputation[0]) > 1 else "Missing,\nn"
        analysed = [flow.given - sum(flow.left_out.values()) for flow in flows]
        counts[header] = {
            name: float(np.mean(np.multiply([f.imputed.get(name, 0) for f in flows], analysed)))
            for name in flows[0].imputed
        }
    return counts if any(counts.values()) else {}


def _sizes(analysis: Analysis) -> list[float]:
    """The people in the trial with outcomes, in each arm, and in the target (0 if unknown)."""
    study, target = analysis.study, analysis.models.target(measured=True)
    if study.target.stated:
        n = study.target.stated.n or 0
    else:
        n = study.people_per_row(target.rows) @ (target.values.value[0] > 0)
    return [*map(study.people, (study.rows.observed, *study.rows.arms)), n]


def _headers(analysis: Analysis) -> Iterator[str]:
    """Each group's name and size, in the order of a covariate's entries."""
    study, source = analysis.study, prose.source(analysis)
    arms = [prose.arm_header(analysis, arm) for arm in study.arms]
    in_source, *in_arms, n = (round(size) for size in mean_counts(analysis, _sizes))
    yield f"{capital(source)}\n(n = {in_source:,})"
    for name, in_arm in zip(arms, in_arms, strict=True) if len(arms) > 1 else ():
        yield f"{name}\n(n = {in_arm:,})"
    name = analysis.names.column("target", study.target.heading)
    yield capital(name) + (f"\n(n = {n:,})" if n else "")
    if analysis.weights is not None:
        transports, ess = analysis.request.design.transports, analysis.sizes().ess
        weighted = [capital(source)] if transports else arms
        for name, size in zip(weighted, ess[:1] if transports else ess[1:], strict=True):
            yield f"{name}, weighted\n(ESS = {size:,.0f})"


def _labels(
    analysis: Analysis, name: str, lines: Sequence[Sequence[Entry]], median: bool
) -> Iterator[tuple[str, Sequence[Entry]]]:
    """Each row's label and entries; the heading of a category has none."""
    first, *indented = lines
    if first[0].level is None:
        statistic = "median (Q1 to Q3)" if median else "mean (SD)"
        yield f"{prose.term(analysis, name)}, {statistic}", first
    elif first[0].level == 1 and all(line[0].level == MISSING for line in indented):  # yes or no
        yield f"{prose.share_of_ones(analysis, name)}, n (%)", first
    else:
        yield f"{prose.term(analysis, name)}, n (%)", ()
        indented = list(lines)
    yield from ((INDENT + analysis.names.level(name, line[0].level), line) for line in indented)


def _precision(line: Sequence[Entry]) -> float:
    """The spread that sets a row's decimals: its widest interquartile range, or else its SD."""
    widest = np.nanmax([0, *(entry.q3 - entry.q1 for entry in line)])
    return float(widest or np.nanmax([0, *(entry.sd for entry in line)]))


def _cell(entry: Entry, precision: float) -> str:
    """A cell: "mean (SD)" or "median (Q1 to Q3)"; for a level, "n (percent)" or a percentage."""
    if entry.level is None:
        style = numbers.Style(precision, 2 + (precision >= 10))
        if np.isnan(entry.median):
            return numbers.bracketed(style(entry.mean), style(entry.sd))
        return style.with_span(entry.median, entry.q1, entry.q3)
    if np.isnan(entry.percent):
        return ""
    percent = numbers.fixed(entry.percent, 1)
    return (
        percent + "%"
        if np.isnan(entry.n)
        else numbers.bracketed(numbers.fixed(entry.n, 0), percent)
    )


def _largest(smds: Sequence[float]) -> str:
    """The standardized difference that is furthest from 0, with its sign."""
    return numbers.smd(max(smds, key=abs, default=np.nan))


def _without_outcome(analysis: Analysis) -> str:
    """The sentence on which columns count the participants who have no outcome."""
    rows, target = analysis.study.rows, analysis.models.target(measured=True)
    in_target = np.zeros(analysis.study.n, dtype=bool)
    if not analysis.study.target.stated:
        in_target[target.rows] = target.values.value[0] > 0
    lost = in_target[rows.observed.stop : rows.trial.stop]
    if not lost.any():
        return " Participants without an outcome are not shown."
    who = "Participants without an outcome"
    return f" {who} are counted only in the target{'' if lost.all() else ', if they belong to it'}."


def _note(analysis: Analysis) -> str:
    """What stands below every Table 1: its abbreviations, and who is counted and how."""
    study, request = analysis.study, analysis.request
    who = "the trial" if request.design.transports else "an arm"
    when = "without weights" if analysis.weights is None else "before and after weighting"
    note = f"SMD: standardized mean difference of {who} from the target, {when}."
    if not request.design.transports:
        note += " It is not between the arms"
        changes = ", and the largest may be of one arm before and of another after."
        note += "." if analysis.weights is None else changes
    if analysis.weights is not None:
        note += " ESS: effective sample size."
    if request.weights or request.survey or request.subsample or request.design.model_defined:
        note += " Counts are unweighted; percentages, means and SDs are weighted to the population."
    if study.rows.observed != study.rows.trial:
        note += _without_outcome(analysis)
    if len(analysis.parts("imputation")) > 1:
        note += " Figures are averages over the imputations."
    return note
