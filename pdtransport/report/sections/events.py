"""The summary's sections on a time to event: medians, events, follow-up and those at risk."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics import follow_up
from pdtransport.analysis.diagnostics.horizon import Remaining, Size
from pdtransport.analysis.imputed import counts_vary, mean_counts
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.hazard_ratio import HazardRatio
from pdtransport.inference.infer import attempt
from pdtransport.models.hazards import CAUSE, CENSORED, TimesToEvent
from pdtransport.report import numbers, prose
from pdtransport.report.quantiles import NOT_REACHED, medians_table, time_style
from pdtransport.report.render.document import Block, Heading, Paragraph, Table

# With more rows, the medians' intervals take seconds, and are left to be asked for.
_MOST_ROWS_FOR_INTERVALS = 5000


def _cells(analysis: Analysis) -> Iterator[tuple[str, Analysis, int, int | None]]:
    """The name, analysis, arm and subgroup of each arm, in each block of the target and trial."""
    for trial, part in prose.each_part(analysis):
        cells = itertools.product(part.study.groups, range(len(part.study.arms)))
        for name, (group, arm) in zip(prose.cell_names(part), cells, strict=True):
            yield prose.within(trial, name), part, arm, group


def _median_blocks(analysis: Analysis) -> Iterator[Block]:
    """The section of the medians. The rest of the summary stands if they cannot be had."""
    intervals = analysis.study.n <= _MOST_ROWS_FOR_INTERVALS
    table = attempt(partial(medians_table, analysis, intervals))
    if isinstance(table, Table):
        yield Heading(table.caption)
        yield replace(table, caption="", name="medians")


def _proportionality(analysis: Analysis) -> Paragraph:
    """The test of proportional hazards; after imputation, that with the median p-value."""
    parts = analysis.pooled.parts("imputation")
    tests = [follow_up.proportionality(part.analysis.models) for part in parts]
    by_p = sorted((p, df) for df, p in tests if not np.isnan(p))
    if not by_p:
        return Paragraph("Test of proportional hazards: too few events to tell.")
    p, df = by_p[len(by_p) // 2]
    among = f", the median of {len(by_p)} imputations" if len(parts) > 1 else ""
    return Paragraph(f"Test of proportional hazards: {numbers.p_phrase(p)} on {df} df{among}.")


def _events(arm: int, group: int | None, analysis: Analysis) -> list[float]:
    """An arm's people, events, competing events and censored; its median and longest follow-up."""
    study = analysis.study
    rows = study.select(study.rows.arms[arm], group)
    ended = TimesToEvent.of(study)
    time, status = ended.time[rows], ended.status[rows]
    people = study.people_per_row(rows)
    ends = (True, status == CAUSE, status > CAUSE, status == CENSORED)
    counts = [(people * end).sum() for end in ends]
    return [*counts, follow_up.median_follow_up(time, status, people), time.max()]


def _remaining(arm: int, group: int | None, horizon: float, analysis: Analysis) -> list[Size]:
    """The sizes of those in an arm who are at risk at a horizon, and whose status is known then."""
    left = Remaining(analysis.models, analysis.weights, arm, group, horizon)
    return [left.size(left.is_at_risk), left.size(left.is_known)]


def _events_table(analysis: Analysis, kind: Followed) -> Table:
    style = time_style(kind.time)
    counted = ["People", "Events", "Competing\nevents", "Censored"]
    shown = [0, 1, 2, 3] if kind.competes else [0, 1, 3]
    lines = []
    for name, part, arm, group in _cells(analysis):
        *counts, median, longest = mean_counts(part, partial(_events, arm, group))
        times = [style(median) or NOT_REACHED, style(longest)]
        lines.append([name, *(f"{counts[i]:,.0f}" for i in shown), *times])
    times = [prose.with_time_unit(analysis, f"{s}\nfollow-up") for s in ("Median", "Longest")]
    return Table(["", *(counted[i] for i in shown), *times], lines, name="follow_up")


def _at_risk_blocks(analysis: Analysis, kind: Followed) -> Iterator[Block]:
    shows_known = not analysis.request.former_methods
    headers = ["", prose.with_time_unit(analysis, "Time"), "At risk", "ESS at risk"]
    if shows_known:
        headers += ["Status known", "ESS known"]
    lines = []
    for name, part, arm, group in _cells(analysis):
        for horizon in kind.horizons:
            line = [name, numbers.plain(horizon)]
            for people, ess in mean_counts(part, partial(_remaining, arm, group, horizon)):
                line += [f"{people:,.0f}", numbers.count(ess)]
            lines.append(line[: len(headers)])
    yield Table(headers, lines, name="at_risk", title="People still at risk")
    if shows_known:
        weighted = " Each ESS includes the weights for censoring."
        yield Paragraph(
            "The status is known for those at risk and those with an earlier event."
            + (weighted if analysis.request.uses_weights else "")
        )


def follow_up_blocks(analysis: Analysis) -> Iterator[Block]:
    """Medians, events, follow-up and those at risk; nothing unless the outcome is a time.

    After imputation, which may decide who is eligible or in which subgroup, figures are averages.
    """
    kind = analysis.kind
    if not isinstance(kind, Followed):
        return
    if not analysis.request.former_methods:  # whose summary stays as it was
        yield from _median_blocks(analysis)
    yield Heading("Events and follow-up")
    yield _events_table(analysis, kind)
    averaged = " They are averages over the imputations." if counts_vary(analysis) else ""
    yield Paragraph(
        f"Counts are unweighted, and cover all follow-up.{averaged} Median follow-up is by the "
        "reverse Kaplan-Meier method."
    )
    if kind.horizons:
        yield from _at_risk_blocks(analysis, kind)
    if isinstance(kind, HazardRatio) and not prose.is_single_arm(analysis):
        yield _proportionality(analysis)
