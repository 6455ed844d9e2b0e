"""The engine counts the distinct rows of the needed columns, and only those come back."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.parallel import progress
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Distinct, Frames
from pdtransport.study.remote.query import PEOPLE, RULING, SQUARES, SUM, Query
from pdtransport.study.roles.assignment import Roles

MAX_ROWS = 2_000_000  # that are fetched, so that a call cannot fill the memory unannounced
_SAMPLE = 1_000_000  # the size of the random sample that is advised instead


def lazy(population: Any) -> nw.LazyFrame[Any]:
    """Another library's frame as a lazy narwhals frame; an error if it is no frame at all."""
    try:
        return nw.from_native(population).lazy()
    except (TypeError, ImportError, AttributeError) as error:
        library = type(population).__module__.partition(".")[0]
        raise TransportError(
            "population must be a DataFrame (of pandas, Polars, Arrow, DuckDB, Dask or Spark) or "
            f"Moments, not {type(population).__name__}."
            + (" Install narwhals-dask." if library == "dask" else "")
        ) from error


def fetched(
    request: Request,
    frame: pd.DataFrame,
    population: Any,
    wanted: Collection[str],
    assign_roles: Callable[[Frames], Roles],
) -> Frames:
    """The trial's frame beside the rows that the population's engine returns.

    The formulas are first parsed against the population's headers alone, to learn which columns are
    needed. People who are alike in those come back as one row with a count, unless learners or
    imputation need each person's own.
    """
    table = lazy(population)
    notes = Notes()
    if not request.design.transports:
        raise TransportError("target='trial' uses no population. Remove one of the two.")
    columns = table.collect_schema().names()
    outline = Frames(frame, pd.DataFrame(np.nan, [0], columns), Notes(), wanted)
    roles = assign_roles(outline)
    headers = dict(zip(outline.names[1], columns, strict=True))
    query = Query(request, roles, table, headers)
    for name in query.needed:
        outline.require(name, 1)
    with _passes(2 if query.verdict is None else 3) as done:
        eligible = _counted(query, request, len(frame), notes)
        done()
        rows = eligible.collect().to_pandas()
        done()
        if query.verdict is not None:
            rows = _joined(rows, query.ineligible().collect().to_pandas())
    keys = [name for name in rows.columns if name not in (PEOPLE, SUM, SQUARES)]
    if not query.groups:
        return Frames(frame, rows, notes, wanted)
    # Engines return groups in any order, on which a bootstrap's digits depend, and some keep
    # -0.0 apart from 0.
    sums = rows.groupby(keys, dropna=False, observed=True).sum(min_count=1)
    rows = query.settled(sums.reset_index())
    people = rows[PEOPLE].to_numpy(dtype=float, na_value=np.nan)
    copies = people
    if SUM in rows:  # so many people of equal weight would have the same sum and sum of squares
        copies = (rows[SUM] ** 2 / rows[SQUARES]).to_numpy(dtype=float, na_value=np.nan)
        copies = np.where(copies > 0, copies.round(9), people)  # without the order of summing
    ruling = None if query.verdict is None else rows[RULING].to_numpy()
    template = (
        "The population's {people:,.0f} people came back as {rows:,} distinct rows, so "
        "augment(population=True) and influence() are by distinct row."
    )
    if ruling is not None:
        template += " Those who are not eligible were only counted."
    notes.add("distinct_rows", template, people=float(np.nansum(people)), rows=len(rows))
    labels = rows[[name for name in keys if name != RULING]].assign(people=rows[PEOPLE])
    rows = rows[keys].set_axis(pd.MultiIndex.from_frame(labels))
    return Frames(frame, rows, notes, wanted, Distinct(people, copies, ruling, query.local_rule))


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The rows of two frames, with the columns of both. An empty frame changes no dtype."""
    parts = [part for part in (first, second) if len(part)] or [first]
    return pd.concat(parts, ignore_index=True).reindex(
        columns=first.columns.union(second.columns, False)
    )


def _counted(query: Query, request: Request, trial: int, notes: Notes) -> nw.LazyFrame[Any]:
    """The rows to fetch, once they are known to be few enough."""
    # Sums and sums of squares give the sandwich exactly; leverage needs each weight.
    by_weight = bool(query.weights) and request.variance == "small_sample"
    for apart in (True, False) if by_weight else (False,):
        rows = query.eligible(apart)
        if (count := rows.select(nw.len()).collect().item()) <= MAX_ROWS:
            if by_weight and not apart:
                notes.add(
                    "common_leverage",
                    "{column!r} has so many values that the small-sample correction gives "
                    "people with the same covariates a common leverage.",
                    column=query.weights,
                )
            return rows
    advice = "Learners and imputation need each person's own row; do without them"
    if query.groups:
        most = sorted(query.values().items(), key=lambda item: -item[1])[:3]
        advice = "Round or band the columns with the most values: " + ", ".join(
            f"{name!r} (at least {values:,})" for name, values in most
        )
    noun = "distinct rows" if query.groups else "rows"
    raise TransportError(
        f"The population has {count:,} {noun} of the columns in this "
        f"call, more than the {MAX_ROWS:,} that are fetched. {advice}. Or give a random "
        f"sample of {_SAMPLE:,} people: beside a trial of {trial:,} rows, that widens the effect's "
        f"interval by at most about {trial / (8 * _SAMPLE):.2%}, unless effects vary more than "
        "outcomes do."
    )


@contextmanager
def _passes(count: int) -> Iterator[Callable[[], Any]]:
    """A progress bar, and the function that advances it by one pass over the population.

    The engine says nothing until it is done, so a thread keeps the bar's clock running.
    """
    stop = threading.Event()
    with progress(count, "passes over the population") as bar:
        bar.miniters = 0

        def tick() -> None:
            while not stop.wait(1):
                bar.update(0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield bar.update
        finally:
            stop.set()
