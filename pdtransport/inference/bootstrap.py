"""The nonparametric bootstrap: the same estimators, with resampling counts as row weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.models.working import Models
from pdtransport.parallel import generator, parallel_map
from pdtransport.request.options import Bootstrap

_BATCH_NUMBERS = 1 << 21  # in a batch's counts, or in its Hessians
_BATCH_MOST = 125
_TASKS = 32  # each task is sent the data once


def replicate_means(
    models: Models, estimands: Sequence[Estimand], options: Bootstrap
) -> dict[Estimand, Array]:
    """(replicates, means), with NaN where a replicate failed.

    An estimator's own are kept, so that another scale or pair of arms needs no new bootstrap.
    """
    kept = models.run.kept
    keys = {e: key for e in estimands if (key := e.key(models))}
    found = {e: kept[key] for e, key in keys.items() if key in kept}
    if wanted := [e for e in estimands if e not in found]:
        found |= zip(wanted, _replicates(models, wanted, options), strict=True)
    kept.update({key: found[e] for e, key in keys.items()})
    return found


def _replicates(models: Models, estimands: Sequence[Estimand], options: Bootstrap) -> list[Array]:
    study = models.study
    widest = max(len(matrix.names) for matrix in study.matrices.values()) * (len(study.arms) - 1)
    step = int(np.clip(_BATCH_NUMBERS // max(study.n, widest**2), 1, _BATCH_MOST))
    step = step if kind_of(models).batches else 1
    batches = list(enumerate(blocks(options.reps, step)))
    tasks = (batches[part] for part in blocks(len(batches), -(-len(batches) // _TASKS)))
    run = partial(_run, models, estimands, options.seed)
    done = parallel_map(
        run, tasks, options.n_jobs, options.reps, "replicates", lambda means: len(means[0])
    )
    return _joined(done)


def _joined(batches: Sequence[Sequence[Array]]) -> list[Array]:
    return [np.concatenate(own) for own in zip(*batches, strict=True)]


def _run(
    models: Models,
    estimands: Sequence[Estimand],
    seed: int | None,
    batches: Sequence[tuple[int, slice]],
) -> list[Array]:
    error_rows, results = models.study.target.error_rows, []
    with np.errstate(all="ignore"):
        for number, span in batches:
            rng, reps = generator(seed, number), span.stop - span.start
            counts = models.study.sampling.resample(rng, reps)
            noise = rng.standard_normal((reps, error_rows)) if error_rows else None
            batch = models.resampled(counts, noise)
            results.append([estimand.values(batch) for estimand in estimands])
    return _joined(results)
