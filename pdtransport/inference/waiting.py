"""Progress for one long fit, whose number of steps is not known beforehand."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from pdtransport.engine.ticks import listener
from pdtransport.parallel import progress

_QUICK_SECONDS = 0.2  # a fit that ends sooner does not pay for importing tqdm and making a bar


@contextmanager
def shown_progress() -> Iterator[None]:
    """Count the engine's steps in a progress bar, if they go on for long."""
    start = time.monotonic()
    with ExitStack() as stack:
        bar = cache(lambda: stack.enter_context(progress(0, "blocks of rows")))

        def count_step() -> None:
            if time.monotonic() - start >= _QUICK_SECONDS:
                bar().update()

        stack.callback(listener.reset, listener.set(count_step))
        yield
