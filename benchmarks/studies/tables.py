"""The attempts of many studies, counted in Markdown tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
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


def bias(runs: Sequence[Run], brief: bool = False) -> str:
    """The count of each verdict, and every study that was not simply right.

    If ``brief``, the right ones that warned are only counted.
    """
    unlisted = ("right", "right and warned") if brief else ("right",)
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
        if attempt.verdict not in unlisted
    ]
    if not listed:
        return totals
    return totals + "\n\n" + markdown(["Seed", "Verdict", "Error / SE", "Design", "Said"], listed)


class _Shares(NamedTuple):
    """For each study: the shares of its intervals that cover, and whether it warned falsely."""

    contrasts: list[float]
    means: list[float]
    alarms: list[bool]
    codes: list[str]  # of all the false alarms


def _shares(runs: Sequence[Run]) -> _Shares:
    shares = _Shares([], [], [], [])
    for _, design, attempt in runs:
        if attempt.rows is None:
            continue
        covers, is_mean = attempt.rows.covers, attempt.rows.term == "mean"
        shares.contrasts.append(covers[~is_mean].mean())
        if is_mean.any():
            shares.means.append(covers[is_mean].mean())
        # Weights from a wrong model leave an imbalance, of which a warning is no false alarm.
        if design["estimator"] != "dr, wrong weights":
            shares.alarms.append(bool(attempt.codes))
            shares.codes.extend(attempt.codes)
    return shares


def _coverage_cells(runs: Sequence[Run]) -> list[object]:
    """A study counts once, by the share of its intervals that cover."""
    contrasts, means, alarms, codes = _shares(runs)
    percents = map(_percent, (contrasts, means, alarms))
    return [len(runs), len(runs) - len(contrasts), *percents, _commonest(codes)]


def _by_level(runs: Sequence[Run], dimension: str) -> dict[str, list[Run]]:
    """The runs of each level of a dimension that was drawn."""
    names = [level.name for level in DIMENSIONS[dimension]]
    by_level = {name: [run for run in runs if run.design[dimension] == name] for name in names}
    return {name: matching for name, matching in by_level.items() if matching}


def _every_level(runs: Sequence[Run]) -> str:
    rows = [["All", "", *_coverage_cells(runs)]]
    for dimension in DIMENSIONS:
        for name, matching in _by_level(runs, dimension).items():
            rows.append([dimension, name, *_coverage_cells(matching)])
    header = ["Dimension", "Level", "Studies", "Refused", "Contrasts covered, %"]
    return markdown([*header, "Means covered, %", "False alarms, %", "Commonest warnings"], rows)


def _extreme(by_level: dict[str, Sequence[float]], pick: Callable[..., str]) -> str:
    """The level whose mean ``pick`` chooses (min or max), with its percentage."""
    names = [name for name, shares in by_level.items() if len(shares) > 1]
    if not names:
        return ""
    name = pick(names, key=lambda name: np.mean(by_level[name]))
    return f"{name}: {_percent(by_level[name])}"


def _by_dimension(runs: Sequence[Run]) -> str:
    overall = _shares(runs)
    percents = map(_percent, (overall.contrasts, overall.means, overall.alarms))
    rows = [[f"All {len(runs):,} studies", *percents]]
    for dimension in DIMENSIONS:
        levels = {name: _shares(some) for name, some in _by_level(runs, dimension).items()}
        rows.append(
            [
                f"Worst {dimension}",
                _extreme({name: shares.contrasts for name, shares in levels.items()}, min),
                _extreme({name: shares.means for name, shares in levels.items()}, min),
                _extreme({name: shares.alarms for name, shares in levels.items()}, max),
            ]
        )
    return markdown(["", "Contrasts covered, %", "Means covered, %", "False alarms, %"], rows)


def coverage(runs: Sequence[Run], brief: bool = False) -> str:
    """Coverage of 95% intervals and the share that warn, overall and by each level.

    A ``brief`` table has only the worst level of each dimension.
    """
    table = _by_dimension(runs) if brief else _every_level(runs)
    seeds_by_refusal: dict[str, list[int]] = {}
    for run in runs:
        if run.attempt.refusal:
            seeds_by_refusal.setdefault(run.attempt.refusal[:REFUSAL_LENGTH], []).append(run.seed)
    if not seeds_by_refusal:
        return table
    refusals = [(text, len(seeds), seeds[0]) for text, seeds in seeds_by_refusal.items()]
    return table + "\n\n" + markdown(["Refusal", "Studies", "First seed"], refusals)


def unanswerable(
    pairs_by_case: dict[str, list[tuple[Attempt, Attempt]]], brief: bool = False
) -> str:
    """How often each fault drew a refusal, or a warning that the sound study did not.

    If ``brief``, the faults that were never silent share one row.
    """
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
    if brief:
        told = [row for row in rows if not row[4]]
        totals = [sum(row[column] for row in told) for column in range(1, 5)]
        rows = [(f"{len(told)} faults", *totals, ""), *(row for row in rows if row[4])]
    return markdown(["Fault", "Studies", "Refused", "Warned", "Silent", "Commonest warnings"], rows)
