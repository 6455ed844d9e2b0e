"""The trial's own values of what a published table lists, for the matching table."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.formula import expression_of
from pdtransport.notes import Notes
from pdtransport.request.options import Moments
from pdtransport.request.request import Request
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.moments.formula import spelling
from pdtransport.study.reading.described import described_column
from pdtransport.study.reading.frames import Frames


def read_tabulated(
    request: Request, frames: Frames, positions: Array, known: Collection[str]
) -> Iterator[Amount | Categories]:
    """Each of the table's columns and terms at ``positions``, but for those that are ``known``.

    No estimate depends on them. So reading them adds no notes, and one that cannot be read is left
    out, and is blank in the matching table.
    """
    table: Moments = request.population
    quiet, spellings = frames.variant(Notes()), set(map(spelling, known))
    for name in dict.fromkeys([*table.means, *(table.medians or ())]):
        if spelling(name) in spellings:
            continue
        coded = isinstance(table.means.get(name), Mapping)
        with contextlib.suppress(TransportError):
            if name in frames.columns:
                column = quiet.column(name).take(positions)
                yield described_column(name, column, ~column.missing(), quiet.notes, coded)
                continue
            term = expression_of(str(name), frames.columns, request.functions)
            complete = ~quiet.missing(term.columns)[positions]
            values = quiet.response(term, positions[complete])
            column = values.take(np.maximum(np.cumsum(complete) - 1, 0))
            yield described_column(name, column, complete & ~column.missing(), quiet.notes, coded)
