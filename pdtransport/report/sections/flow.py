"""The summary's account of who was left out, and of what was imputed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.imputed import rows_vary
from pdtransport.report import numbers, prose
from pdtransport.report.prose import capital
from pdtransport.report.render.document import Block, Heading, Paragraph, Table
from pdtransport.study.record import Flow

_SHOWN = 6  # covariates of each source


def flow_blocks(analysis: Analysis) -> Iterator[Block]:
    """Tables of who was analysed, how those left out differ, and what was imputed."""
    by_imputation = [part.study.origin.flows for _, part in analysis.pooled.parts("imputation")]
    flows = [_averaged(of_source) for of_source in zip(*by_imputation, strict=False)]
    sources = [capital(analysis.names.column(flow.source)) for flow in flows]
    if flows and flows[0].left_out:
        steps = {
            "In the data": [flow.given for flow in flows],
            **{
                f"Left out: {why}": [flow.left_out[why] for flow in flows]
                for why in flows[0].left_out
            },
            "Analysed": [flow.given - sum(flow.left_out.values()) for flow in flows],
        }
        yield Heading("Who was analysed")
        yield Table(
            ["", *sources],
            [[step, *(f"{n:,}" for n in counts)] for step, counts in steps.items()],
            name="flow",
        )
        if rows_vary(analysis):
            yield Paragraph("Who is left out depends on imputed values, so these are averages.")
    if rows := [row for flow in flows for row in _differences(analysis, flow)]:
        yield Table(
            ["Source", "Covariate", "Analysed", "Left out", "SMD"],
            rows,
            labels=2,
            name="left_out",
            title="How those left out differ",
        )
        note = "Means or shares where those left out by the rule or by trimming differ most. "
        note += "SMD: standardized mean difference, left out minus analysed."
        if any(math.isinf(smd) for flow in flows for *_, smd in flow.differences.values()):
            note += " No overlap: each group has a single value, so there is no SMD."
        yield Paragraph(note)
    if flows and flows[0].imputed:
        yield Heading("Share missing, and imputed")
        shares = [
            [analysis.names.column(name), *(numbers.percent(flow.imputed[name]) for flow in flows)]
            for name in flows[0].imputed
        ]
        yield Table(["Column", *sources], shares, name="missing")


def _averaged(flows: Sequence[Flow]) -> Flow:
    """One source's flow, averaged over the imputations. Counts are rounded to whole people."""
    first = flows[0]
    left_out = {
        why: round(fmean(flow.left_out.get(why, 0) for flow in flows)) for why in first.left_out
    }
    differences = {}
    for name in dict.fromkeys(name for flow in flows for name in flow.differences):
        figures = [flow.differences[name] for flow in flows if name in flow.differences]
        kept, out, smd = np.mean(figures, axis=0).tolist()
        differences[name] = kept, out, smd
    imputed = {name: fmean(flow.imputed.get(name, 0) for flow in flows) for name in first.imputed}
    return Flow(first.source, first.given, left_out, differences, imputed)


def _differences(analysis: Analysis, flow: Flow) -> Iterator[list[str]]:
    """Rows for the covariates in which those left out differ most from those analysed."""
    ranked = sorted(flow.differences.items(), key=lambda item: -abs(item[1][2]))
    for name, (kept, out, smd) in ranked[:_SHOWN]:
        precision = max(abs(kept), abs(out))
        means = (numbers.rounded(mean, precision) for mean in (kept, out))
        source = capital(analysis.names.column(flow.source))
        yield [source, prose.covariate(analysis, name), *means, numbers.smd(smd)]
