"""Progress for one long fit, whose number of steps is not known beforehand."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from pdtransport.engine.ticks import listener
from pdtransport.parallel import progress


@contextmanager
def shown_progress() -> Iterator[None]:
    """Count the engine's steps in a progress bar, which is made only if there are any."""
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(progress(0, "blocks of rows")))
        stack.callback(listener.reset, listener.set(lambda: bar().update()))
        yield
