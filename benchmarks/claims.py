"""A target of 100 million rows of Parquet, on DuckDB and on two local Dask workers.

Usage: python benchmarks/claims.py FOLDER [ROWS]

The files are written to the folder once. Each engine runs in a process of its own, whose peak
resident memory is reported.
"""

from __future__ import annotations

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

import pdtransport

LEVELS = {"age": 50, "sex": 2, "region": 4, "visits": 6, **{f"c{j}": 2 for j in range(6)}}
TERMS = " + ".join(LEVELS).replace("region", "C(region)")
PART = 1_000_000


def people(rng: np.random.Generator, n: int, lean: float) -> pd.DataFrame:
    columns = {name: (k * rng.random(n) ** lean).astype(np.int8) for name, k in LEVELS.items()}
    return pd.DataFrame(columns).assign(bmi=rng.normal(27, 4, n).astype(np.float32))


def write(folder: Path, rows: int) -> None:
    folder.mkdir(exist_ok=True)
    for part in range(rows // PART):
        if not (path := folder / f"{part:04}.parquet").exists():
            people(np.random.default_rng(part), PART, 0.8).to_parquet(path)


def analysed(population: Any) -> tuple[float, float, int]:
    rng = np.random.default_rng(1)
    trial = people(rng, 5000, 1).assign(A=rng.integers(2, size=5000))
    trial["Y"] = trial.A * trial.age / 25 + trial.c0 + rng.standard_normal(5000)
    fit = pdtransport.Transport(trial).dr(
        population=population,
        participation=f"~ {TERMS}",
        treatment="A",
        outcome=f"Y ~ {TERMS}",
        eligible="bmi < 35",
    )
    effect = fit.tidy().iloc[-1]
    return effect.estimate, effect.std_error, len(fit.augment(population=True))


def on_duckdb(files: list[str]) -> tuple[float, float, int]:
    import duckdb

    return analysed(duckdb.read_parquet(files))


def on_dask(files: list[str]) -> tuple[float, float, int]:
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        return analysed(dd.read_parquet(files))


def measured(engine: Callable[[list[str]], Any], files: list[str]) -> tuple[Any, ...]:
    start = time.perf_counter()
    answer = engine(files)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return *answer, time.perf_counter() - start, peak


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def check(files: list[str]) -> None:
    np.testing.assert_allclose(on_duckdb(files)[:2], analysed(pd.read_parquet(files))[:2], 1e-9)


if __name__ == "__main__":
    folder, rows = Path(sys.argv[1]), int(float(sys.argv[2])) if sys.argv[2:] else 100_000_000
    apart(write, folder, rows)
    files = sorted(map(str, folder.glob("*.parquet")))[: rows // PART]
    apart(check, files[:2])
    results = {
        name: apart(measured, engine, files)
        for name, engine in (("DuckDB", on_duckdb), ("Dask", on_dask))
    }
    np.testing.assert_allclose(results["Dask"][:3], results["DuckDB"][:3], 1e-9)
    headers = ["Engine", "Estimate", "SE", "Distinct rows", "Seconds", "Peak MB"]
    print(tabulate([(name, *row) for name, row in results.items()], headers, "github"))
