"""The nonparametric bootstrap: the same estimators, with resampling counts as row weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from pdtransport.arrays import Array, blocks, size
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.models.working import Models
from pdtransport.parallel import generator, parallel_map
from pdtransport.request.options import Bootstrap

_BATCH_NUMBERS = 1 << 21  # in a batch's counts, or in its Hessians
_BATCH_MOST = 125  # replicates in a batch
_TASKS = 32  # each task is sent the data once


def replicate_means(
    models: Models, estimands: Sequence[Estimand], options: Bootstrap
) -> dict[Estimand, Array]:
    """Each estimand's means in each resample: (replicates, means), with NaN where one failed.

    An estimator's replicates are kept, so that another scale or pair of arms needs no new
    bootstrap.
    """
    kept = models.run.kept
    keys = {e: key for e in estimands if (key := e.key(models))}
    draws = {e: kept[key] for e, key in keys.items() if key in kept}
    if wanted := [e for e in estimands if e not in draws]:
        draws |= zip(wanted, _replicates(models, wanted, options), strict=True)
    kept.update({key: draws[e] for e, key in keys.items()})
    return draws


def _replicates(models: Models, estimands: Sequence[Estimand], options: Bootstrap) -> list[Array]:
    """Run the bootstrap in batches. Each has its own seed, so ``n_jobs`` changes no number."""
    study = models.study
    columns = max(len(matrix.names) for matrix in study.matrices.values())
    widest = columns * (len(study.arms) - 1)  # the coefficients of a multinomial treatment model
    step = int(np.clip(_BATCH_NUMBERS // max(study.n, widest**2), 1, _BATCH_MOST))
    step = step if kind_of(models).batches else 1
    batches = list(enumerate(blocks(options.reps, step)))
    tasks = (batches[span] for span in blocks(len(batches), -(-len(batches) // _TASKS)))
    run = partial(_run, models, estimands, options.seed)
    done = parallel_map(
        run, tasks, options.n_jobs, options.reps, "replicates", lambda means: len(means[0])
    )
    return _joined(done)


def _joined(batches: Sequence[Sequence[Array]]) -> list[Array]:
    """From arrays by batch and then by estimand, to one array for each estimand."""
    return [np.concatenate(of_estimand) for of_estimand in zip(*batches, strict=True)]


def _run(
    models: Models,
    estimands: Sequence[Estimand],
    seed: int | None,
    batches: Sequence[tuple[int, slice]],
) -> list[Array]:
    """One task: each estimand's (replicates, means) over some numbered batches.

    A published table has no rows to resample, so its error is drawn as normal noise.
    """
    error_rows = models.study.target.error_rows
    results = []
    with np.errstate(all="ignore"):
        for number, span in batches:
            rng = generator(seed, number)
            reps = size(span)
            counts = models.study.sampling.resample(rng, reps)
            noise = rng.standard_normal((reps, error_rows)) if error_rows else None
            batch = models.resampled(counts, noise)
            results.append([estimand.values(batch) for estimand in estimands])
    return _joined(results)
