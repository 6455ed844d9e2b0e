"""The nonparametric bootstrap: the same estimators, with resampling counts as row weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.replicates import generator, progress
from pdtransport.models.working import Models
from pdtransport.options import Bootstrap

_BATCH_NUMBERS = 1 << 21  # in a batch's counts, or in its Hessians
_BATCH_MOST = 125
_TASKS = 32  # each task is sent the data once


def replicate_means(models: Models, estimands: Sequence[Estimand], options: Bootstrap) -> Array:
    """(estimands, replicates, means), with NaN where a replicate failed."""
    from joblib import Parallel, delayed

    if not estimands:
        return np.empty(0)
    study = models.study
    widest = max(len(matrix.names) for matrix in study.matrices.values()) * (len(study.arms) - 1)
    step = int(np.clip(_BATCH_NUMBERS // max(study.n, widest**2), 1, _BATCH_MOST))
    batches = list(enumerate(blocks(options.reps, step)))
    tasks = (batches[part] for part in blocks(len(batches), -(-len(batches) // _TASKS)))
    done = []
    with progress(options.reps) as bar, _one_thread():
        for result in Parallel(options.n_jobs, return_as="generator")(
            delayed(_run)(models, estimands, options.seed, task) for task in tasks
        ):
            done.append(result)
            bar.update(result.shape[1])
    return np.concatenate(done, axis=1)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _one_thread() -> Any:
    """Rounding in a matrix product depends on its thread count, and the answer must not."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _run(
    models: Models,
    estimands: Sequence[Estimand],
    seed: int | None,
    batches: Sequence[tuple[int, slice]],
) -> Array:
    table, results = models.study.table, []
    with np.errstate(all="ignore"), _one_thread():
        for number, span in batches:
            rng, reps = generator(seed, number), span.stop - span.start
            counts = models.study.sampling.resample(rng, reps)
            noise = None if table is None else rng.standard_normal((reps, len(table.means)))
            batch = models.resampled(counts, noise)
            results.append([estimand.values(batch) for estimand in estimands])
    return np.concatenate(results, axis=1)
