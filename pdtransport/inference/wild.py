"""The wild bootstrap: influence values times random multipliers."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.influence import by_unit
from pdtransport.inference.replicates import generator, progress
from pdtransport.options import Wild
from pdtransport.study.record import Study

_NORMAL_IQR = 1.3489795
_BATCH_NUMBERS = 1 << 18


def wild(
    means: Array, values: Array, study: Study, contrasts: Contrasts, options: Wild, level: float
) -> Estimates:
    shifts = _perturbations(*by_unit(values, study), options)
    if options.bias_correction:
        means = means - shifts.mean(axis=0)
    draws = shifts @ contrasts.gradient(means).T
    covariance = draws.T @ draws / options.reps
    if options.scale == "iqr":
        lower, upper = np.quantile(draws, [0.25, 0.75], axis=0)
        rms = np.sqrt(np.diag(covariance))
        stretch = (upper - lower) / _NORMAL_IQR / np.where(rms > 0, rms, 1)
        covariance *= np.outer(stretch, stretch)
    return Estimates(contrasts, contrasts.values(means), covariance, level)


def _perturbations(units: Array, table: Array, options: Wild) -> Array:
    """(replicates, means)"""
    n = units.shape[1]
    shifts = np.empty((options.reps, len(units)))
    with progress(options.reps) as bar:
        for number, span in enumerate(blocks(options.reps, max(1, _BATCH_NUMBERS // n))):
            rng, reps = generator(options.seed, number), span.stop - span.start
            if options.multiplier == "rademacher":
                multipliers = 2.0 * rng.integers(2, size=(reps, n), dtype=bool) - 1
            else:
                multipliers = rng.standard_exponential((reps, n))
            # A table's error is already a sum over many people, hence normal.
            noise = rng.standard_normal((reps, table.shape[1]))
            shifts[span] = multipliers @ units.T + noise @ table.T
            bar.update(reps)
    return shifts
