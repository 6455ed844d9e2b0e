"""The attempts of many studies, counted in Markdown tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .design import DIMENSIONS, Design
from .verdicts import VERDICTS, Attempt

REFUSAL_LENGTH = 110  # characters, enough to tell one refusal from another


class Run(NamedTuple):
    """A seed, its design and what came of the call."""

    seed: int
    design: Design
    attempt: Attempt


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def describe(design: Design) -> str:
    return "; ".join(f"{dimension}={level}" for dimension, level in design.items())


def _percent(shares: Sequence[float]) -> str:
    """The mean over independent studies, with its Monte Carlo error."""
    if len(shares) < 2:
        return ""
    return f"{100 * np.mean(shares):.1f} ({100 * np.std(shares, ddof=1) / len(shares) ** 0.5:.1f})"


def _commonest(codes: Iterable[str]) -> str:
    return ", ".join(f"`{code}` {count}" for code, count in Counter(codes).most_common(3))


def bias(runs: Sequence[Run]) -> str:
    """The count of each verdict, and every study that was not simply right."""
    counts = Counter(run.attempt.verdict for run in runs)
    totals = markdown(["Studies", *VERDICTS], [[len(runs), *(counts[name] for name in VERDICTS)]])
    listed = [
        (
            seed,
            attempt.verdict,
            "" if attempt.rows is None else f"{attempt.worst:.1f}",
            describe({name: level for name, level in design.items() if name != "size"}),
            attempt.refusal[:REFUSAL_LENGTH] or ", ".join(attempt.codes),
        )
        for seed, design, attempt in runs
        if attempt.verdict != "right"
    ]
    return totals + "\n\n" + markdown(["Seed", "Verdict", "Error / SE", "Design", "Said"], listed)


def _coverage_cells(runs: Sequence[Run]) -> list[object]:
    """A study counts once, by the share of its intervals that cover."""
    answered = [run.attempt for run in runs if run.attempt.rows is not None]
    # Weights from a wrong model leave an imbalance, of which a warning is no false alarm.
    sound = [run.attempt for run in runs if run.design["estimator"] != "dr, wrong weights"]
    sound = [attempt for attempt in sound if attempt.rows is not None]
    contrasts, means = [], []
    for attempt in answered:
        covers, is_mean = attempt.rows.covers, attempt.rows.term == "mean"
        contrasts.append(covers[~is_mean].mean())
        if is_mean.any():
            means.append(covers[is_mean].mean())
    return [
        len(runs),
        len(runs) - len(answered),
        _percent(contrasts),
        _percent(means),
        _percent([bool(attempt.codes) for attempt in sound]),
        _commonest(code for attempt in sound for code in attempt.codes),
    ]


def coverage(runs: Sequence[Run]) -> str:
    """Coverage of 95% intervals and the share that warn, overall and by each level."""
    rows = [["All", "", *_coverage_cells(runs)]]
    for dimension, levels in DIMENSIONS.items():
        for level in levels:
            if matching := [run for run in runs if run.design[dimension] == level.name]:
                rows.append([dimension, level.name, *_coverage_cells(matching)])
    header = ["Dimension", "Level", "Studies", "Refused", "Contrasts covered, %"]
    table = markdown([*header, "Means covered, %", "False alarms, %", "Commonest warnings"], rows)
    seeds_by_refusal: dict[str, list[int]] = {}
    for run in runs:
        if run.attempt.refusal:
            seeds_by_refusal.setdefault(run.attempt.refusal[:REFUSAL_LENGTH], []).append(run.seed)
    if not seeds_by_refusal:
        return table
    refusals = [(text, len(seeds), seeds[0]) for text, seeds in seeds_by_refusal.items()]
    return table + "\n\n" + markdown(["Refusal", "Studies", "First seed"], refusals)


def unanswerable(pairs_by_case: dict[str, list[tuple[Attempt, Attempt]]]) -> str:
    """How often each fault drew a refusal, or a warning that the sound study did not."""
    rows = []
    for case, pairs in pairs_by_case.items():
        refused = sum(spoiled.rows is None for _, spoiled in pairs)
        new_codes = [
            sorted(set(spoiled.codes) - set(sound.codes))
            for sound, spoiled in pairs
            if spoiled.rows is not None
        ]
        warned = sum(map(bool, new_codes))
        commonest = _commonest(code for codes in new_codes for code in codes)
        rows.append((case, len(pairs), refused, warned, len(new_codes) - warned, commonest))
    return markdown(["Fault", "Studies", "Refused", "Warned", "Silent", "Commonest warnings"], rows)
