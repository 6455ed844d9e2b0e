"""Running simulation scenarios through the public interface, and measuring what came out."""

from __future__ import annotations

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

from pdtransport import TransportError

# From a random generator to tidy tables, by the name of their variance method.
Analyse = Callable[[np.random.Generator], dict[str, pd.DataFrame]]


@dataclass(frozen=True)
class Scenario:
    part: str
    name: str
    truth: float | dict[object, float]  # by subgroup, if the tables have subgroups
    analyse: Analyse
    default: bool = True


def _effects(scenario: Scenario, rng: np.random.Generator) -> Iterator[tuple[object, ...]]:
    for method, table in scenario.analyse(rng).items():
        for row in table.to_numpy():
            *subgroup, estimator, term, _, _, estimate, std_error, low, high, _ = row
            if term != "mean":
                truth = scenario.truth[subgroup[0]] if subgroup else scenario.truth
                name = " ".join(map(str, [estimator, *subgroup]))
                yield name, method, estimate - truth, std_error, low <= truth <= high


def measure(scenario: Scenario, runs: int) -> pd.DataFrame:
    """A row for each estimator and variance method. Only a clear refusal is passed over."""
    warnings.simplefilter("ignore")
    seed = zlib.crc32(f"{scenario.part} {scenario.name}".encode())
    effects = []
    for run in range(runs):
        try:
            effects += list(_effects(scenario, np.random.default_rng([seed, run])))
        except TransportError:
            continue
    table = pd.DataFrame(effects, columns=["estimator", "method", "error", "std_error", "covered"])
    assert np.isfinite(table[["error", "std_error"]]).all(axis=None)
    table["square"] = table.groupby(["estimator", "method"])["error"].transform(
        lambda e: (e - e.mean()) ** 2
    )
    summary = table.groupby(["estimator", "method"], sort=False).agg(
        fitted=("error", "size"),
        bias=("error", "mean"),
        bias_mc=("error", "sem"),
        variance=("error", "var"),
        variance_mc=("square", "sem"),
        mean_se=("std_error", "mean"),
        coverage=("covered", "mean"),
    )
    summary["coverage_mc"] = np.sqrt(summary.coverage * (1 - summary.coverage) / summary.fitted)
    return summary.reset_index().assign(part=scenario.part, scenario=scenario.name, runs=runs)


def run_from_arguments(scenarios: Sequence[Scenario], description: str | None) -> pd.DataFrame:
    parts = list(dict.fromkeys(scenario.part for scenario in scenarios))
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)}")
    parser.add_argument("--all", action="store_true", help="every scenario, not a spread of them")
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--keep", type=Path, help="a CSV file of finished scenarios, to resume from"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part {unknown}")
    chosen = [
        s
        for s in scenarios
        if s.part in (arguments.parts or parts) and (s.default or arguments.all)
    ]
    keep, done = arguments.keep, {}
    if keep and keep.exists():
        kept = pd.read_csv(keep, dtype={"scenario": str}).query(f"runs == {arguments.runs}")
        done = dict(list(kept.groupby(["part", "scenario"])))
    todo = (delayed(measure)(s, arguments.runs) for s in chosen if (s.part, s.name) not in done)
    for result in Parallel(arguments.jobs, return_as="generator_unordered")(todo):
        done[result.part[0], result.scenario[0]] = result
        if keep:
            result.to_csv(keep, mode="a", header=not keep.exists(), index=False)
    return pd.concat([done[s.part, s.name] for s in chosen], ignore_index=True)


def _with_error(values: pd.Series, errors: pd.Series, digits: int) -> list[str]:
    return [f"{x:.{digits}f} ({e:.{digits}f})" for x, e in zip(values, errors, strict=True)]


def markdown(table: pd.DataFrame, more: dict[str, object]) -> str:
    """The results with Monte Carlo errors in brackets, and any further columns."""
    columns = {
        "Scenario": table.scenario,
        "Estimator": table.estimator,
        "Variance method": table.method,
        "Fitted": table.fitted,
        "Bias": _with_error(table.bias, table.bias_mc, 4),
        "Variance": _with_error(table.variance, table.variance_mc, 5),
        "SD": np.sqrt(table.variance).map("{:.4f}".format),
        "Mean SE": table.mean_se.map("{:.4f}".format),
        "Coverage": _with_error(table.coverage, table.coverage_mc, 3),
    }
    return tabulate(columns | more, "keys", "github", disable_numparse=True)
