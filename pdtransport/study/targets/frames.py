"""Targets whose rows are given apart from the trial's, in pandas or in another library."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import pandas as pd

from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.targets.target import Target


class PopulationFrame(Target):
    """The rows of a second pandas frame."""

    @classmethod
    def claims(cls, population: Any) -> bool:
        return isinstance(population, pd.DataFrame)

    @classmethod
    def open(
        cls,
        request: Request,
        frame: pd.DataFrame,
        population: Any,
        wanted: Collection[str],
        assign_roles: Callable[[Frames], Roles],
    ) -> Frames:
        return Frames(frame, population, Notes(), wanted)


class EngineFrame(Target):
    """A Polars, Arrow, DuckDB, Dask or Spark frame, whose distinct rows are fetched.

    It takes whatever no other class claims, and refuses what is no frame when it is opened.
    """

    @classmethod
    def open(
        cls,
        request: Request,
        frame: pd.DataFrame,
        population: Any,
        wanted: Collection[str],
        assign_roles: Callable[[Frames], Roles],
    ) -> Frames:
        from pdtransport.study.remote.distinct import fetched  # which imports narwhals

        return fetched(request, frame, population, wanted, assign_roles)
