"""Another library's frame, seen through narwhals under plain names, with errors that are ours."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import narwhals as nw

from pdtransport.errors import TransportError
from pdtransport.study.remote.engines import engine_of


class Source:
    """A population's frame, with its ``headers``. Opening it reads no row.

    A frame of any other library that narwhals knows has no ``engine``, and is reached by name.
    """

    def __init__(self, population: Any) -> None:
        self.engine = engine_of(population)
        try:
            self._frame = population if self.engine else nw.from_native(population).lazy()
            self.headers: list[Any] = (
                self.engine.headers(population) if self.engine else self._frame.columns
            )
        except (TypeError, ImportError, AttributeError) as error:
            raise TransportError(
                "population must be a DataFrame (of pandas, Polars, Arrow, DuckDB, Dask or Spark) "
                f"or Moments, not {type(population).__name__}."
            ) from error

    def select(self, names: Mapping[int, str]) -> nw.LazyFrame[Any]:
        """The columns at some positions, under new names."""
        if self.engine is None:
            return self._frame.select(**{name: self.headers[i] for i, name in names.items()})
        selected = self.engine.select(self._frame, names)
        try:
            return nw.from_native(selected).lazy()
        except (TypeError, ImportError) as error:
            raise TransportError(
                f"narwhals cannot open this {self.engine.name} frame. Upgrade both"
                + (", and install narwhals-dask." if self.engine.name == "Dask" else ".")
            ) from error

    @contextmanager
    def failures_explained(self) -> Iterator[None]:
        """Turn whatever the engine raises, which has no common class, into our own error."""
        try:
            yield
        except (TransportError, MemoryError):
            raise
        except Exception as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise TransportError(
                f"{self.engine.name if self.engine else 'Its library'} could not read the "
                f"population: {cause}. Check that the frame can be computed, and cast the columns "
                "in this call to plain numbers or text."
            ) from error
