"""The engine counts the distinct rows of the needed columns, and only those come back."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.parallel import progress
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Distinct, Frames
from pdtransport.study.remote.query import PEOPLE, RULING, SQUARES, SUM, Query
from pdtransport.study.remote.source import Source
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.rows.gaps import target_covariates, target_rule_columns

MAX_ROWS = 2_000_000  # that are fetched, so that a call cannot fill the memory unannounced
_SAMPLE = 1_000_000  # the size of the random sample that is advised instead
_PEEK = 200_000  # rows, in which to count each column's values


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
    source = Source(population)
    notes = Notes()
    if not (request.design.transports or request.survey):
        notes.add("population_unused", "The population was not read: the target is the trial.")
        return Frames(frame, None, notes, wanted)
    outline = Frames(frame, pd.DataFrame(np.nan, [0], source.headers), Notes(), wanted)
    roles = assign_roles(outline)
    for name in (*target_covariates(request, roles), *target_rule_columns(request, roles)):
        outline.require(name, 1)
    with source.failures_explained(), _clock():
        query = Query(request, roles, source, outline.names[1])
        rows = _read(query, request, notes)
    if rows.empty:
        raise TransportError(
            "The population frame is empty. Check the filter that made it; if it is a stream that "
            "was read before, open it again."
        )
    if len(rows) > MAX_ROWS:
        raise _too_many(query, rows, source, len(frame))
    rows = query.settled(rows)
    headers = {name: source.headers[outline.names[1].index(name)] for name in query.keys}
    values = rows[[RULING, *query.keys]].rename(columns=headers)
    if not query.groups:
        return Frames(frame, values, notes, wanted)
    people = rows[PEOPLE].to_numpy(dtype=float, na_value=np.nan)
    copies = people
    if SUM in rows:  # so many people of equal weight would have the same sum and sum of squares
        copies = (rows[SUM] ** 2 / rows[SQUARES]).to_numpy(dtype=float, na_value=np.nan)
        # Rounding removes the last digits, which depend on the engine's order of summing.
        copies = np.where(copies > 0, copies.round(9), people)
    ruling = None if query.rule.verdict is None else rows[RULING].to_numpy()
    counted = rows[PEOPLE]
    if request.counts in query.keys:
        counted = counted * pd.to_numeric(rows[request.counts], errors="coerce")
    template = (
        "The population's {people:,.0f} people came back as {rows:,} distinct rows, so "
        "augment(population=True) and influence() are by distinct row."
    )
    if ruling is not None:
        template += " Those who are not eligible were only counted."
    notes.add("distinct_rows", template, people=float(counted.sum()), rows=len(rows))
    labels = values.drop(columns=RULING)
    if query.counts:
        labels[headers[query.counts]] = counted
    values.index = pd.MultiIndex.from_frame(labels.assign(people=counted))
    return Frames(frame, values, notes, wanted, Distinct(people, copies, ruling, query.rule.local))


def _read(query: Query, request: Request, notes: Notes) -> pd.DataFrame:
    """The query's rows, up to one more than the limit, from a single reading of the source."""
    # Sums and sums of squares give the sandwich exactly; leverage needs each weight.
    by_weight = bool(query.weights) and request.variance == "small_sample"
    rows = query.rows(by_weight).head(MAX_ROWS + 1).collect().to_pandas()
    if by_weight and len(rows) > MAX_ROWS:  # then start again, and use nothing of this reading
        notes.add(
            "common_leverage",
            "{column!r} has so many values that the small-sample correction gives "
            "people with the same covariates a common leverage.",
            column=query.weights,
        )
        return query.rows(False).head(MAX_ROWS + 1).collect().to_pandas()
    return rows


def _too_many(query: Query, rows: pd.DataFrame, source: Source, trial: int) -> TransportError:
    """The error for a population past the limit, of which ``rows`` are a part.

    A sample of m people adds about n / (4 m) of its variance to the effect in a trial of n rows,
    if effects vary as much as outcomes do. That widens the interval by n / (8 m).
    """
    advice = "Learners and imputation need each person's own row; do without them"
    if query.groups:
        values = {name: rows[query.aliases[name]].iloc[:_PEEK].nunique() for name in query.keys}
        most = sorted(values.items(), key=lambda item: -item[1])[:3]
        advice = "Round or band the columns with the most values: " + ", ".join(
            f"{name!r} (at least {count:,})" for name, count in most
        )
    noun = "distinct rows" if query.groups else "rows"
    line = f"\n    {source.engine.sample.format(n=f'{_SAMPLE:_}')}" if source.engine else ""
    return TransportError(
        f"The population has more than the {MAX_ROWS:,} {noun} that are fetched, of the columns in "
        f"this call. {advice}. Or give a random sample of {_SAMPLE:,} people, with population_size "
        f"if target='all'. Beside a trial of {trial:,} rows, that widens the effect's interval by "
        f"at most about {trial / (8 * _SAMPLE):.2%}, unless effects vary more than outcomes do."
        + line
    )


@contextmanager
def _clock() -> Iterator[None]:
    """A progress bar for the pass over the population.

    The engine says nothing until it is done, so a thread keeps the bar's clock running.
    """
    stop = threading.Event()
    with progress(1, "pass over the population") as bar:
        bar.miniters = 0

        def tick() -> None:
            while not stop.wait(1):
                bar.update(0)

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
            bar.update()
        finally:
            stop.set()
