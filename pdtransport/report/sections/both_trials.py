"""The arms of both trials of an indirect comparison: their names, and their times to event."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.indirect.comparison import ONLY_OTHER_ARM, Comparison
from pdtransport.analysis.indirect.published_rows import ONLY_PUBLISHED_ARM
from pdtransport.analysis.quantiles import quantiles
from pdtransport.arrays import Array
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.followed import Followed
from pdtransport.inference.infer import attempt
from pdtransport.report import frames, lines, numbers, prose
from pdtransport.report.prose import capital
from pdtransport.report.quantiles import (
    MEDIANS_CAPTION,
    median_header,
    median_text,
    quantile_frame,
    time_style,
)
from pdtransport.report.render.document import Table
from pdtransport.study.reading.arms import SINGLE_ARM

_UNNAMED_ARMS = (SINGLE_ARM, ONLY_PUBLISHED_ARM, ONLY_OTHER_ARM)


class ComparedTrial(NamedTuple):
    """One of the two trials, for a plot or a table that shows the arms of both."""

    key: str  # in a frame
    levels: Sequence[Any]  # its arms' labels in a frame
    arms: list[str]  # each with its trial, so that adjusted patients of ours never pass for theirs
    views: dict[str, Analysis]  # by their words: as it was seen, and then as adjusted, if it was


def both_trials(comparison: Comparison, what: str) -> tuple[ComparedTrial, ComparedTrial]:
    """Our trial, unadjusted and adjusted; and theirs, likewise only if it was transported too.

    ``what`` needs them, and is named in the error if there are not both trials' times to event.
    """
    ours, theirs = comparison.ours, comparison.their_times_to_event(what)

    def named(trial: str, levels: Sequence[Any]) -> list[str]:
        return [trial + ("" if a in _UNNAMED_ARMS else f": {prose.arm(ours, a)}") for a in levels]

    def before_and_after(analysis: Analysis) -> dict[str, Analysis]:
        unadjusted = analysis.restated(estimator=ESTIMATORS["unadjusted"])
        return {"unadjusted": unadjusted, "adjusted": analysis}

    their_views = {"reconstructed" if comparison.is_rebuilt else "observed": theirs}
    if comparison.source == "result":
        their_views = before_and_after(theirs)
    our_levels, their_levels = ours.study.arms, comparison.theirs.contrasts.layout.arms
    our_name = capital(ours.names.column("trial", "our trial"))
    return (
        ComparedTrial("ours", our_levels, named(our_name, our_levels), before_and_after(ours)),
        ComparedTrial("other", their_levels, named("Other trial", their_levels), their_views),
    )


def compared_quantile_frame(comparison: Comparison, probs: Sequence[float]) -> pd.DataFrame:
    """The frame of a comparison's ``quantiles``: each arm's own, in each view of each trial."""
    parts = []
    for trial in both_trials(comparison, "Quantiles"):
        for analysis in trial.views.values():
            table = quantile_frame(analysis, probs).query("term == 'quantile'")
            labels = frames.labels(list(trial.levels) * (len(table) // len(trial.levels)))
            table = table.assign(treatment=labels).rename(columns={"source": "source_subgroup"})
            table.insert(0, "source", trial.key)
            parts.append(table)
    return pd.concat(parts, ignore_index=True)


def medians_table(comparison: Comparison) -> Table | None:
    """Each arm's median in both trials; None without both trials' times to event."""
    ours = comparison.ours
    if comparison.their_analysis is None or not isinstance(ours.kind, Followed):
        return None
    medians = attempt(lambda: list(_medians(comparison)))
    if not isinstance(medians, list):  # the rest of the report stands without them
        return None
    style = time_style(np.array([values for _, values in medians]))
    rows = [[label, median_text(values, style)] for label, values in medians]
    note = (
        "Adjusted rows are a trial's own patients, standardized to the target. Setting one trial's "
        "median against the other's is an unanchored comparison."
    )
    note = lines.with_footnote(note, lines.alarms(ours) or lines.other_is_unsupported(comparison))
    return Table(["", median_header(ours)], rows, 1, MEDIANS_CAPTION, note)


def _medians(comparison: Comparison) -> Iterator[tuple[str, Array]]:
    """The label of each arm in each subgroup and view, and its median with the two limits."""
    for trial in both_trials(comparison, "Medians"):
        for words, analysis in trial.views.items():
            medians = quantiles(analysis, [0.5])
            contrasts, layout = medians.contrasts, medians.contrasts.layout
            for row in np.flatnonzero(~contrasts.is_contrast):
                block, arm = contrasts.rows.block[row], contrasts.rows.arm[row]
                levels = layout.labels[block][:-1]
                subgroup = prose.block_name(comparison.ours, layout.axes[:-1], levels)
                mark = lines.arm_mark(analysis, block, [arm])
                values = np.array([medians.columns[name][row] for name in numbers.WITH_LIMITS])
                yield prose.commas(trial.arms[arm], subgroup, words) + mark, values
