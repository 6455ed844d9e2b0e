"""The summary's account of who was left out, and of what was imputed."""

from __future__ import annotations

from collections.abc import Iterator

from pdtransport.analysis.analysis import Analysis
from pdtransport.report import numbers, prose
from pdtransport.report.render.document import Block, Heading, Paragraph, Table
from pdtransport.study.record import Flow

_SHOWN = 6  # covariates of each source


def flow_blocks(analysis: Analysis) -> Iterator[Block]:
    """Tables of who was analysed, how those left out differ, and what was imputed."""
    flows = analysis.study.origin.flows
    sources = [prose.capital(analysis.names.column(flow.source)) for flow in flows]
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
            ["", *sources], [[step, *(f"{n:,}" for n in counts)] for step, counts in steps.items()]
        )
    if rows := [row for flow in flows for row in _differences(analysis, flow)]:
        yield Table(["Source", "Covariate", "Analysed", "Left out", "SMD"], rows, labels=2)
        yield Paragraph("Means where those left out by the rule or by trimming differ most.")
    if flows and flows[0].imputed:
        yield Heading("Share missing, and imputed")
        shares = [
            [analysis.names.column(name), *(numbers.percent(flow.imputed[name]) for flow in flows)]
            for name in flows[0].imputed
        ]
        yield Table(["Column", *sources], shares)


def _differences(analysis: Analysis, flow: Flow) -> Iterator[list[str]]:
    """Rows for the covariates in which those left out differ most from those analysed."""
    ranked = sorted(flow.differences.items(), key=lambda item: -abs(item[1][2]))
    for name, (kept, out, smd) in ranked[:_SHOWN]:
        precision = max(abs(kept), abs(out))
        means = (numbers.rounded(mean, precision) for mean in (kept, out))
        source = prose.capital(analysis.names.column(flow.source))
        yield [source, prose.covariate(analysis, name), *means, numbers.fixed(smd, 2)]
