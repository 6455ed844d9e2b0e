"""Table 1, as a frame of numbers and as a table for a paper."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.baseline import MISSING, Entry, entries
from pdtransport.analysis.imputed import mean_counts
from pdtransport.report import frames, numbers, prose
from pdtransport.report.render.document import INDENT, Table
from pdtransport.report.sections.matching import matching_table


def _entries(analysis: Analysis) -> list[Entry]:
    """Table 1's entries. After imputation they are averages over the completed data sets."""
    by_imputation = [
        {entry[:3]: entry[3:] for entry in entries(part.models, part.weights, part.balance)}
        for _, part in analysis.parts("imputation")
    ]
    # A described column may have gaps among the people of only some imputations.
    no_gaps = (0, 0, np.nan, np.nan, np.nan)
    keys = dict.fromkeys(key for completed in by_imputation for key in completed)
    names = list(dict.fromkeys(name for name, _, _ in keys))
    return [
        Entry(*key, *np.mean([each.get(key, no_gaps) for each in by_imputation], axis=0).tolist())
        for key in sorted(keys, key=lambda key: names.index(key[0]))
    ]


def baseline_frame(analysis: Analysis) -> pd.DataFrame:
    """The frame of ``table1``: a row for each covariate, level and group."""

    def one(part: Analysis) -> pd.DataFrame:
        listed = _entries(part)
        columns = {name: [getattr(entry, name) for entry in listed] for name in Entry._fields}
        return pd.DataFrame(columns | {k: frames.labels(columns[k]) for k in ("level", "group")})

    return frames.by_trial(analysis, one)


def baseline_table(analysis: Analysis, arms: bool = True) -> Table | None:
    """Table 1 for a paper, with a column for each arm if ``arms``. Trials are pooled."""
    whole, k = analysis.pooled, len(analysis.study.arms)
    headers = list(_headers(whole))
    if whole.study.target.stated:
        return matching_table(whole, headers, arms, _note(whole))
    listed = _entries(whole)
    if not listed:
        return None
    # The columns are the trial, its arms if it has several, the target, and the weighted groups.
    target, count = (1 + k if k > 1 else 1), len(headers)
    transports, weighted = analysis.request.design.transports, list(range(target + 1, count))
    sources = [0] if transports else list(range(1, target))
    shown = [*(range(target) if arms and transports else sources), target, *weighted]
    compared = {"SMD\nbefore": sources} | ({"SMD\nafter": weighted} if weighted else {})
    lines, rows = [listed[i : i + count] for i in range(0, len(listed), count)], []
    for name, levels in itertools.groupby(lines, lambda line: line[0].covariate):
        for label, line in _labels(analysis, name, list(levels)):
            cells = [""] * (len(shown) + len(compared))
            if line:
                precision = np.nanmax([0, *(entry.sd for entry in line)])
                cells = [_cell(line[i], precision) for i in shown]
                cells += [_largest([line[i].smd for i in places]) for places in compared.values()]
            rows.append([label, *cells])
    headers = ["", *(headers[i] for i in shown), *compared]
    return Table(headers, rows, 1, "Baseline characteristics", _note(whole))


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
    yield f"{prose.capital(source)}\n(n = {in_source:,})"
    for name, in_arm in zip(arms, in_arms, strict=True) if len(arms) > 1 else ():
        yield f"{name}\n(n = {in_arm:,})"
    name = analysis.names.column("target", study.target.heading)
    yield prose.capital(name) + (f"\n(n = {n or 0:,})" if n else "")
    if analysis.weights is not None:
        transports, ess = analysis.request.design.transports, analysis.sizes().ess
        for name, size in [(source, ess[0])] if transports else zip(arms, ess[1:], strict=True):
            yield f"{prose.capital(name)}, weighted\n(ESS = {size:,.0f})"


def _labels(
    analysis: Analysis, name: str, lines: Sequence[Sequence[Entry]]
) -> Iterator[tuple[str, Sequence[Entry]]]:
    """Each row's label and entries; the heading of a category has none."""
    names, (first, *rest) = analysis.names, lines
    if first[0].level is None:
        yield f"{names.column(name)}, mean (SD)", first
    elif first[0].level == 1 and all(line[0].level == MISSING for line in rest):  # yes or no
        level = f": {names.level(name, 1)}" if name in names.levels else ""
        yield f"{names.column(name)}{level}, n (%)", first
    else:
        yield f"{names.column(name)}, n (%)", ()
        rest = list(lines)
    yield from ((INDENT + names.level(name, line[0].level), line) for line in rest)


def _cell(entry: Entry, precision: float) -> str:
    """An amount as "mean (SD)", and a level as "n (percent)" or a percentage alone."""
    if entry.level is None:
        mean, sd = (
            numbers.rounded(x, precision, 2 + (precision >= 10)) for x in (entry.mean, entry.sd)
        )
        return numbers.bracketed(mean, sd)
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
    return numbers.fixed(max(smds, key=abs, default=np.nan), 2)


def _note(analysis: Analysis) -> str:
    study, request = analysis.study, analysis.request
    who = "the trial" if request.design.transports else "the arm that is furthest"
    note = (
        f"SMD: standardized mean difference of {who} from the target, before and after weighting."
    )
    if analysis.weights is not None:
        note += " ESS: effective sample size."
    if request.weights or request.survey or request.subsample or request.design.model_defined:
        note += " Counts are unweighted; percentages, means and SDs are weighted to the population."
    if study.rows.observed != study.rows.trial:
        note += " Participants without an outcome are not shown."
    if len(analysis.parts("imputation")) > 1:
        note += " Figures are averages over the imputations."
    return note
