"""How much bias would change the conclusion, as a frame and as a table for a paper."""

from __future__ import annotations

import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.analysis.robustness import robustness
from pdtransport.report import frames, lines, numbers
from pdtransport.report.render.document import Table


def robustness_frame(
    result: Analysis | Comparison, null: float | None, rare: bool | None
) -> pd.DataFrame:
    """The frame of ``robustness``. Its sentences are in ``attrs["notes"]``."""
    bias = robustness(result, null, rare)
    label = (result.ours if isinstance(result, Comparison) else result).request.label
    tidy = frames.estimate_table([(label, bias.estimates)])
    labels = tidy.iloc[bias.rows, : -len(bias.estimates.columns)].reset_index(drop=True)
    frame = labels.assign(**bias.columns)
    frame.attrs["notes"] = bias.sentences
    return frame


def robustness_table(result: Analysis | Comparison) -> Table | None:
    """The bias that would remove each effect; None for a single arm."""
    analysis = result.ours if isinstance(result, Comparison) else result
    if not result.estimates.contrasts.is_contrast.any():
        return None
    bias = robustness(result, None, None)
    style, effects = (
        lines.styles(analysis, bias.estimates)[1],
        lines.plain_lines(analysis, bias.estimates),
    )
    rows = [
        [
            ", ".join(filter(None, [line.label, line.pair])),
            line.text,
            *(style(bias.columns[name][i]) for name in ("bias_estimate", "bias_interval")),
            *(numbers.fixed(bias.columns[name][i], 2) for name in ("e_value", "e_value_interval")),
        ]
        for i, line in enumerate(effects)
    ]
    headers = [
        "",
        lines.measure_of(analysis, bias.estimates).heading,
        *(f"{what},\n{of}" for what in ("Bias", "E-value") for of in ("estimate", "nearer limit")),
    ]
    note = (
        "Bias: what would bring the estimate, or its nearer limit, to no effect; for a ratio, a "
        "factor."
    )
    return Table(
        headers,
        rows,
        1,
        "How much bias would change the conclusion",
        " ".join([note, *bias.sentences]),
    )
