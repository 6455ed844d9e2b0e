"""Signs of life from long loops, for whoever shows progress."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

# Called after each step of a loop over blocks of rows, in this thread only.
listener: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)


def ticking(steps: Iterable[T]) -> Iterator[T]:
    """The steps as they are; the listener, if there is one, hears when each is done."""
    for step in steps:
        yield step
        if (tell := listener.get()) is not None:
            tell()
