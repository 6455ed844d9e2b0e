"""The summary's section on a time to event: events, follow-up and those at risk."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics import follow_up
from pdtransport.arrays import Array
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.estimators.outcomes.hazard_ratio import HazardRatio
from pdtransport.models.hazards import CAUSE, CENSORED
from pdtransport.report import numbers, prose
from pdtransport.report.render.document import Block, Heading, Paragraph, Table


def _cells(analysis: Analysis) -> Iterator[tuple[str, Analysis, slice | Array]]:
    """The name, analysis and rows of each arm, in each block of the target and each trial."""
    for prefix, part in prose.each_part(analysis):
        for name, (_, rows) in zip(prose.cell_names(part), part.study.cells(), strict=True):
            yield prefix + name, part, rows


def follow_up_blocks(analysis: Analysis) -> Iterator[Block]:
    """Events, follow-up and those at risk; nothing unless the outcome is a time."""
    kind = analysis.kind
    if not isinstance(kind, Followed):
        return
    totals, at_risk = [], []
    for name, part, rows in _cells(analysis):
        study = part.study
        assert part.kind.outcome.status is not None
        time, status = study.y[rows], part.kind.outcome.status[rows]
        ends = [status == CAUSE, *([status > CAUSE] if kind.competes else []), status == CENSORED]
        median = follow_up.median_follow_up(time, status, study.people_per_row(rows))
        shown = "not reached" if np.isnan(median) else numbers.plain(median)
        counts = (f"{(study.people_per_row(rows) * end).sum():,.0f}" for end in (True, *ends))
        totals.append([name, *counts, shown, numbers.plain(time.max())])
        left = follow_up.at_risk(part.models, part.weights, rows, np.array(kind.horizons))
        for horizon, count, ess in zip(kind.horizons, *left, strict=True):
            at_risk.append([name, numbers.plain(horizon), f"{count:,}", numbers.count(ess)])
    yield Heading("Events and follow-up")
    headers = [
        "",
        "People",
        "Events",
        *(["Competing\nevents"] if kind.competes else []),
        "Censored",
    ]
    yield Table([*headers, "Median\nfollow-up", "Longest\nfollow-up"], totals)
    yield Paragraph(
        "Counts are unweighted. Median follow-up is by the reverse Kaplan-Meier method."
    )
    if at_risk:
        yield Table(["", "Time", "At risk", "ESS at risk"], at_risk)
    if isinstance(kind, HazardRatio) and not prose.is_single_arm(analysis):
        df, p = follow_up.proportionality(analysis.models)
        result = (
            numbers.p_phrase(p) + f" on {df} df" if not np.isnan(p) else "too few events to tell"
        )
        yield Paragraph(f"Test of proportional hazards: {result}.")
