"""The wild bootstrap: influence values times random multipliers."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.parallel import generator, progress
from pdtransport.request.options import Wild
from pdtransport.study.sampling.deviations import Deviations

_BATCH_NUMBERS = 1 << 18


def perturbations(deviations: Deviations, options: Wild) -> Array:
    """(replicates, means)"""
    units, table = deviations.units, deviations.normal
    n = units.shape[1]
    shifts = np.empty((options.reps, len(units)))
    with progress(options.reps) as bar:
        for number, span in enumerate(blocks(options.reps, max(1, _BATCH_NUMBERS // n))):
            rng, reps = generator(options.seed, number), span.stop - span.start
            if options.multiplier == "rademacher":
                multipliers = 2.0 * rng.integers(2, size=(reps, n), dtype=bool) - 1
            else:
                multipliers = rng.standard_exponential((reps, n))
            if deviations.copies is not None:
                # These pieces need not sum to 0, and some are already sums over many people.
                multipliers -= options.multiplier == "exponential"
                many = deviations.copies > 1
                multipliers[:, many] = rng.standard_normal((reps, np.count_nonzero(many)))
            noise = rng.standard_normal((reps, table.shape[1]))
            shifts[span] = multipliers @ units.T + noise @ table.T
            bar.update(reps)
    return shifts
