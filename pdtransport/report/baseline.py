"""Table 1, as a frame of numbers and as a table for a paper."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pdtransport.analysis import Analysis
from pdtransport.diagnostics.baseline import MISSING, Entry, entries
from pdtransport.pooling import completed
from pdtransport.report import numbers, prose, tables
from pdtransport.report.document import INDENT, Table


def _entries(analysis: Analysis) -> list[Entry]:
    """After imputation, the averages over the completed data sets."""
    found = [list(entries(part.models, part.weights, part.balance)) for part in completed(analysis)]
    means = np.mean([[entry[3:] for entry in own] for own in found], axis=0)
    return [Entry(*entry[:3], *row) for entry, row in zip(found[0], means.tolist(), strict=True)]


def baseline_frame(analysis: Analysis) -> pd.DataFrame:
    def one(part: Analysis) -> pd.DataFrame:
        found = _entries(part)
        columns = {name: [getattr(entry, name) for entry in found] for name in Entry._fields}
        return pd.DataFrame(columns | {k: tables.labels(columns[k]) for k in ("level", "group")})

    return tables.by_trial(analysis, one)


def baseline_table(analysis: Analysis, arms: bool = True) -> Table | None:
    """Of several trials, the pooled analysis's."""
    whole, own = analysis.parts[-1], _entries(analysis.parts[-1])
    if not own:
        return None
    count = next((i for i, e in enumerate(own) if e[:2] != own[0][:2]), len(own))
    columns = {i: own[i::count] for i in range(count)}
    headers = list(_headers(whole))
    target = 1 + len(whole.study.arms) * (len(whole.study.arms) > 1)
    shown = [i for i in columns if arms or i == 0 or i >= target]
    compared = [0, *range(target + 1, count)]
    if not analysis.request.design.transports:
        shown, compared = shown[1:], [*range(1, target), *range(target + 1, count)]
    rows = []
    for name, places in itertools.groupby(
        range(len(columns[0])), lambda j: columns[0][j].covariate
    ):
        for label, j in _labels(analysis, name, [(columns[0][j], j) for j in places]):
            if j is None:
                rows.append([label, *[""] * (len(shown) + 1 + (target + 1 < count))])
                continue
            precision = np.nanmax([columns[i][j].sd for i in shown] + [0])
            smds = (
                _largest([columns[i][j].smd for i in compared if (i > target) == after])
                for after in (False, True)
            )
            cells = (_cell(columns[i][j], precision) for i in shown)
            rows.append([label, *cells, *itertools.islice(smds, 1 + (target + 1 < count))])
    headers = [
        "",
        *(headers[i] for i in shown),
        "SMD\nbefore",
        *["SMD\nafter"] * (target + 1 < count),
    ]
    return Table(headers, rows, 1, "Baseline characteristics", _note(whole))


def _headers(analysis: Analysis) -> Iterator[str]:
    study, source = analysis.study, prose.source(analysis)
    column = f"{analysis.names.column(study.treatment.name)} = "
    arms = [prose.arm(analysis, arm, column) for arm in study.arms]
    yield f"{prose.capital(source)}\n(n = {study.people(study.rows.observed):,})"
    for name, rows in zip(arms, study.rows.arms, strict=True) if len(arms) > 1 else ():
        yield f"{name}\n(n = {study.people(rows):,})"
    target = analysis.models.target(measured=True)
    n = (
        study.table.n
        if study.table
        else round(study.each(target.rows) @ (target.values.value[0] > 0))
    )
    name = analysis.names.column("target", "Published" if study.table else "Target")
    yield prose.capital(name) + f"\n(n = {n or 0:,})" * bool(n)
    if analysis.weights is not None:
        transports, ess = analysis.request.design.transports, analysis.sizes().ess
        for name, size in [(source, ess[0])] if transports else zip(arms, ess[1:], strict=True):
            yield f"{prose.capital(name)}, weighted\n(ESS = {size:,.0f})"


def _labels(
    analysis: Analysis, name: str, rows: Sequence[tuple[Entry, int]]
) -> Iterator[tuple[str, int | None]]:
    """Each row's label and place; None for the heading of a category."""
    names, (first, _) = analysis.names, rows[0]
    single = sum(entry.level != MISSING or entry is first for entry, _ in rows) == 1
    flag = single and first.level == 1
    if first.level is not None and not flag:
        yield f"{names.column(name)}, n (%)", None
    for entry, j in rows:
        if entry.level is None:
            yield f"{names.column(name)}, mean (SD)", j
        elif flag and entry is first:
            level = f": {names.level(name, 1)}" * (name in names.levels)
            yield f"{names.column(name)}{level}, n (%)", j
        else:
            yield INDENT + names.level(name, entry.level), j


def _cell(entry: Entry, precision: float) -> str:
    if entry.level is None:
        mean, sd = (
            numbers.rounded(x, precision, 2 + (precision >= 10)) for x in (entry.mean, entry.sd)
        )
        return mean + f" ({sd})" * bool(sd)
    if np.isnan(entry.percent):
        return ""
    return f"{entry.percent:.1f}%" if np.isnan(entry.n) else f"{entry.n:,.0f} ({entry.percent:.1f})"


def _largest(smds: Sequence[float]) -> str:
    return numbers.fixed(max(smds, key=abs, default=np.nan), 2)


def _note(analysis: Analysis) -> str:
    study, request = analysis.study, analysis.request
    who = "the trial" if request.design.transports else "the arm that is furthest"
    note = (
        f"SMD: standardized mean difference of {who} from the target, before and after weighting."
    )
    if analysis.weights is not None:
        note += " ESS: effective sample size."
    if request.weights or request.survey or request.subsample or request.design.tilt == "overlap":
        note += " Counts are unweighted; percentages, means and SDs are weighted to the population."
    if study.rows.observed != study.rows.trial:
        note += " Participants without an outcome are not shown."
    if len(completed(analysis)) > 1:
        note += " Figures are averages over the imputations."
    return note
