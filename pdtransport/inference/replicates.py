"""What both bootstraps share: seeded batches, and a progress bar that stays out of logs."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

_QUIET_SECONDS = 2.0


def generator(seed: int | None, batch: int) -> np.random.Generator:
    """A stream for each batch, so that no result depends on which worker drew it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(batch,)))


def progress(reps: int) -> Any:
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return tqdm(
        total=reps, unit=" replicates", delay=_QUIET_SECONDS, leave=False, disable=not watched
    )
