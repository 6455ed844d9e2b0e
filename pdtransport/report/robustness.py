"""How much bias would change the conclusion, as a frame and as a table for a paper."""

from __future__ import annotations

from functools import partial

import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import Comparison
from pdtransport.analysis.robustness import robustness
from pdtransport.report import frames, lines, numbers, prose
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
    style, effects = lines.styles(analysis, bias.estimates)[1], lines.reported_lines(result)
    columns = {
        "": [prose.commas(line.label, line.pair) + line.mark for line in effects],
        effects[0].measure.heading: [line.text for line in effects],
    }
    for header, name, printed in (
        ("Bias,\nestimate", "bias_estimate", style),
        ("Bias,\nnearer limit", "bias_interval", style),
        ("E-value,\nestimate", "e_value", partial(numbers.fixed, decimals=2)),
        ("E-value,\nnearer limit", "e_value_interval", partial(numbers.fixed, decimals=2)),
    ):
        if any(cells := [printed(value) for value in bias.columns[name]]):
            columns[header] = cells
    note = (
        "Bias: what would bring the estimate, or its nearer limit, to no effect; for a ratio, a "
        "factor."
    )
    return Table(
        list(columns),
        [list(row) for row in zip(*columns.values(), strict=True)],
        caption="How much bias would change the conclusion",
        note=" ".join([note, *bias.sentences, lines.footnote(effects)]).strip(),
    )
