"""The two ways in which the models are run: on the data, and on resamples of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.notes import Notes

P = ParamSpec("P")
T = TypeVar("T")


class Run:
    """The fit to the data. What it finds becomes a note, and what fails is an error."""

    def __init__(self, notes: Notes, kept: dict[str, Any] | None = None) -> None:
        self.notes = notes
        self.kept = {} if kept is None else kept  # plain arrays, for resamples and saved results
        self.fitted: dict[str, Any] = {}  # by model: where its resamples start

    def inspect(
        self, check: Callable[Concatenate[Notes, P], None], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        """Run a check that only the data themselves need."""
        check(self.notes, *args, **kwargs)

    def screen(self, check: Callable[[], None]) -> None:
        """Run a check that only resamples need."""

    def refuse(
        self, values: Array, replicates: Array | int, error: Callable[[], TransportError]
    ) -> None:
        """Reject ``values`` (replicates, ...) in the replicates given by a mask or an index.

        On the data this raises ``error()``. In resamples it sets those replicates to NaN, in place.
        """
        raise error()

    def keep(self, key: str, compute: Callable[[], T]) -> T:
        """What is worked out once, on the data, and then serves every resample."""
        if key not in self.kept:
            self.kept[key] = compute()
        return self.kept[key]

    def start(self, key: str) -> Any:
        """The fit to the data from which a model of this name should start, if any."""
        return None

    def record(self, key: str, fitted: Any) -> None:
        """Remember a model's fit to the data, for ``start`` to give to its resamples."""
        self.fitted[key] = fitted


class Replicates(Run):
    """A batch of resamples. They say nothing, and one that fails becomes NaN."""

    def __init__(self, run: Run) -> None:
        super().__init__(Notes(), run.kept)
        self.fitted = run.fitted

    def inspect(
        self, check: Callable[Concatenate[Notes, P], None], *args: P.args, **kwargs: P.kwargs
    ) -> None:
        pass

    def screen(self, check: Callable[[], None]) -> None:
        check()

    def refuse(
        self, values: Array, replicates: Array | int, error: Callable[[], TransportError]
    ) -> None:
        values[replicates] = np.nan

    def start(self, key: str) -> Any:
        return self.fitted[key]

    def record(self, key: str, fitted: Any) -> None:
        pass
