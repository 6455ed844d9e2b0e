"""Running seeded trials of a claim, and counting how often it held and how often it warned."""

from __future__ import annotations

import argparse
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

from pdtransport import TransportError, TransportWarning

# From a random generator to named numbers or truth values.
Trial = Callable[[np.random.Generator], Mapping[str, Any]]


class Tally(NamedTuple):
    name: str
    values: pd.DataFrame  # a row for each run that was not refused
    refused: int
    warnings: Counter[str]  # how many runs had each code


def covered(row: Any, truth: float) -> dict[str, Any]:
    """What to record of one row of a tidy frame."""
    return {"bias": row.estimate - truth, "covers": bool(row.conf_low <= truth <= row.conf_high)}


def _tally(name: str, trial: Trial, runs: int) -> Tally:
    recorded = []
    kinds = Counter[str]()
    for run in range(runs):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", TransportWarning)
            try:
                values = trial(np.random.default_rng([zlib.crc32(name.encode()), run]))
            except TransportError:
                continue
        recorded.append({**values, "warns": bool(caught)})
        kinds.update({warning.message.code for warning in caught})
    return Tally(name, pd.DataFrame(recorded), runs - len(recorded), kinds)


def _shown(values: pd.Series) -> str:
    if values.dtype == bool:
        return f"{values.name} {100 * values.mean():.1f}%"
    return f"{values.name} {values.mean():.4f} ({values.sem():.4f})"


def main(trials: Mapping[str, Trial], description: str | None, runs: int = 1000) -> None:
    """Print each trial's means, with Monte Carlo errors in brackets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("words", nargs="*", help="run only the trials whose name has one of these")
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    chosen = [name for name in trials if any(word in name for word in arguments.words or [""])]
    tallies = Parallel(arguments.jobs)(
        delayed(_tally)(n, trials[n], arguments.runs) for n in chosen
    )
    rows = [
        (
            tally.name,
            "; ".join(_shown(tally.values[column]) for column in tally.values),
            tally.refused,
            "; ".join(f"{kind}: {count}" for kind, count in tally.warnings.most_common(2)),
        )
        for tally in tallies
    ]
    print(tabulate(rows, ["Trial", f"Of {arguments.runs:,} runs", "Refused", "Warnings"], "github"))
