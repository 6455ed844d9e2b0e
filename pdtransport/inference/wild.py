"""The wild bootstrap: influence values times random multipliers."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.parallel import generator, progress
from pdtransport.request.options import Wild
from pdtransport.study.sampling.deviations import Deviations

_BATCH_NUMBERS = 1 << 18  # multipliers drawn at a time


def perturbations(deviations: Deviations, options: Wild, former: bool = False) -> Array:
    """Random shifts of the means with the covariance of ``deviations``: (replicates, means).

    Each is the sum of the units' pieces times independent multipliers, plus normal noise for a
    published table's error. The multipliers are signs, or standard exponentials less 1. They have
    the variance 1, and must have the mean 0 since the pieces need not sum to 0. ``former`` gives
    the draws of release 0.2.0, whose exponentials kept their mean of 1 unless rows had counts.
    """
    units, table = deviations.units, deviations.normal
    n = units.shape[1]
    shifts = np.empty((options.reps, len(units)))
    with progress(options.reps) as bar:
        for number, span in enumerate(blocks(options.reps, max(1, _BATCH_NUMBERS // n))):
            rng = generator(options.seed, number)
            reps = size(span)
            if options.multiplier == "rademacher":
                multipliers = 2.0 * rng.integers(2, size=(reps, n), dtype=bool) - 1
            else:
                multipliers = rng.standard_exponential((reps, n))
                if not former or deviations.copies is not None:
                    multipliers -= 1
            if deviations.copies is not None:  # some pieces are already sums over many people
                many = deviations.copies > 1
                multipliers[:, many] = rng.standard_normal((reps, np.count_nonzero(many)))
            noise = rng.standard_normal((reps, table.shape[1]))
            shifts[span] = multipliers @ units.T + noise @ table.T
            bar.update(reps)
    return shifts
