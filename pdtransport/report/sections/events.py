"""The summary's sections on a time to event: medians, events, follow-up and those at risk."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics import follow_up
from pdtransport.analysis.diagnostics.horizon import Remaining
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.hazard_ratio import HazardRatio
from pdtransport.inference.infer import attempt
from pdtransport.models.hazards import CAUSE, CENSORED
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


def follow_up_blocks(analysis: Analysis) -> Iterator[Block]:
    """Medians, events, follow-up and those at risk; nothing unless the outcome is a time."""
    kind = analysis.kind
    if not isinstance(kind, Followed):
        return
    totals, at_risk = [], []
    style = time_style(kind.time)
    shows_known = not analysis.request.former_methods
    for name, part, arm, group in _cells(analysis):
        study = part.study
        rows = study.select(study.rows.arms[arm], group)
        assert part.kind.outcome.status is not None
        time, status = study.y[rows], part.kind.outcome.status[rows]
        ends = [status == CAUSE, *([status > CAUSE] if kind.competes else []), status == CENSORED]
        median = follow_up.median_follow_up(time, status, study.people_per_row(rows))
        counts = (f"{(study.people_per_row(rows) * end).sum():,.0f}" for end in (True, *ends))
        totals.append([name, *counts, style(median) or NOT_REACHED, style(time.max())])
        for horizon in kind.horizons:
            left = Remaining(part.models, part.weights, arm, group, horizon)
            line = [name, numbers.plain(horizon)]
            for among in (left.is_at_risk, left.is_known) if shows_known else (left.is_at_risk,):
                size = left.size(among)
                line += [f"{size.people:,}", numbers.count(size.ess)]
            at_risk.append(line)
    if not analysis.request.former_methods:  # whose summary stays as it was
        yield from _median_blocks(analysis)
    yield Heading("Events and follow-up")
    headers = [
        "",
        "People",
        "Events",
        *(["Competing\nevents"] if kind.competes else []),
        "Censored",
    ]
    headers += [prose.with_time_unit(analysis, f"{s}\nfollow-up") for s in ("Median", "Longest")]
    yield Table(headers, totals, name="follow_up")
    yield Paragraph(
        "Counts are unweighted, and cover all follow-up. Median follow-up is by the reverse "
        "Kaplan-Meier method."
    )
    if at_risk:
        known = ["Status known", "ESS known"] if shows_known else []
        yield Table(
            ["", prose.with_time_unit(analysis, "Time"), "At risk", "ESS at risk", *known],
            at_risk,
            name="at_risk",
            title="People still at risk",
        )
        if shows_known:
            weighted = " Each ESS includes the weights for censoring."
            yield Paragraph(
                "The status is known for those at risk and those with an earlier event."
                + (weighted if analysis.request.uses_weights else "")
            )
    if isinstance(kind, HazardRatio) and not prose.is_single_arm(analysis):
        yield _proportionality(analysis)
