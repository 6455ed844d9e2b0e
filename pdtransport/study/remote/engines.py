"""What differs between the libraries that may hold a frame. Nothing here imports one of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Engine:
    """One library: how to reach its columns, and the lines of its code that our errors advise.

    ``select`` takes a frame and, by position, the plain names to give to some of its columns. The
    callers' own names never enter a query, where a dot, a star or a quote would be read as syntax.
    """

    name: str
    headers: Callable[[Any], list[Any]]
    select: Callable[[Any, Mapping[int, str]], Any]
    to_pandas: str  # the end of a line that converts a frame
    sample: str  # a line that draws {n} random rows of ``population``


def _polars(frame: Any, names: Mapping[int, str]) -> Any:
    import polars as pl

    return frame.lazy().select(pl.nth(i).alias(name) for i, name in names.items())


def _arrow(frame: Any, names: Mapping[int, str]) -> Any:
    """The chosen columns of an Arrow table, in types that Arrow can filter and group.

    It cannot filter views of text, or group chunks that have different dictionaries.
    """
    import pyarrow as pa

    def plain(kind: Any) -> Any:
        if pa.types.is_dictionary(kind):
            return pa.dictionary(pa.int32(), plain(kind.value_type), kind.ordered)
        return pa.large_string() if str(kind) == "string_view" else kind

    table = frame if isinstance(frame, pa.Table) else pa.table(frame)
    columns = {name: table[i].cast(plain(table[i].type)) for i, name in names.items()}
    return pa.table(columns).unify_dictionaries()


def _duckdb(frame: Any, names: Mapping[int, str]) -> Any:
    return frame.project(", ".join(f"#{i + 1} AS {name}" for i, name in names.items()))


def _dask(frame: Any, names: Mapping[int, str]) -> Any:
    headers = {frame.columns[i]: name for i, name in names.items()}
    return frame[list(headers)].rename(columns=headers)


def _spark(frame: Any, names: Mapping[int, str]) -> Any:
    renamed = frame.toDF(*(names.get(i, f"unused{i}") for i in range(len(frame.columns))))
    return renamed.select(*names.values())


_DUCKDB = Engine(
    "DuckDB",
    lambda frame: frame.columns,
    _duckdb,
    ".df()",
    'population.query("p", "from p using sample reservoir({n} rows) repeatable (1)")',
)
_ENGINES = {  # by the top module of a frame's class
    "polars": Engine(
        "Polars",
        lambda frame: frame.collect_schema().names(),
        _polars,
        ".lazy().collect().to_pandas()",
        "population.filter(pl.int_range(pl.len()).shuffle(seed=1) < {n})",
    ),
    "pyarrow": Engine(
        "Arrow",
        lambda frame: frame.schema.names,
        _arrow,
        ".to_pandas()",
        "population.take(np.random.default_rng(1).choice(len(population), {n}, replace=False))",
    ),
    "duckdb": _DUCKDB,
    "_duckdb": _DUCKDB,
    "dask": Engine(
        "Dask",
        lambda frame: list(frame.columns),
        _dask,
        ".compute()",
        "population.sample(frac={n} / len(population), random_state=1)",
    ),
    "pyspark": Engine(
        "Spark",
        lambda frame: frame.columns,
        _spark,
        ".toPandas()",
        "population.sample(fraction={n} / population.count(), seed=1)",
    ),
}


def engine_of(frame: object) -> Engine | None:
    """The library that an object's class, or one of its bases, comes from; None if no engine."""
    modules = (kind.__module__.partition(".")[0] for kind in type(frame).__mro__)
    return next((_ENGINES[module] for module in modules if module in _ENGINES), None)
