"""The nonparametric bootstrap: the same estimators, with resampling counts as row weights."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from pdtransport.arrays import Array, blocks
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.replicates import generator, progress
from pdtransport.models.working import Models
from pdtransport.options import Bootstrap

_BATCH_NUMBERS = 1 << 21  # in a batch's counts, or in its Hessians
_BATCH_MOST = 125
_TASKS = 32  # each task is sent the data once


def replicate_means(models: Models, estimands: Sequence[Estimand], options: Bootstrap) -> Array:
    """(estimands, replicates, means), with NaN where a replicate failed."""
    from joblib import Parallel, delayed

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
    table, pools, results = models.study.table, _pools(models), []
    with np.errstate(all="ignore"), _one_thread():
        for number, span in batches:
            rng, reps = generator(seed, number), span.stop - span.start
            counts = _draw_counts(rng, reps, pools, models.study.clusters)
            noise = None if table is None else rng.standard_normal((reps, len(table.means)))
            batch = models.resampled(counts, noise)
            results.append([np.hstack([m.value for m in e.means(batch)]) for e in estimands])
    return np.concatenate(results, axis=1)


def _pools(models: Models) -> list[Array | slice]:
    """The sets of rows or clusters that are resampled apart from each other."""
    request, rows, clusters = models.request, models.rows, models.study.clusters
    nested = request.design.name == "all" and not request.two_frames and not request.population_size
    apart = not nested and rows.trial != rows.everyone
    if clusters is None:
        return [rows.trial, rows.outside] if apart else [rows.everyone]
    trial, outside = np.unique(clusters[rows.trial]), np.unique(clusters[rows.outside])
    if apart and not np.isin(trial, outside).any():
        return [trial, outside]
    return [np.union1d(trial, outside)]


def _draw_counts(
    rng: np.random.Generator, reps: int, pools: Sequence[Array | slice], clusters: Array | None
) -> Array:
    sizes = [p.stop - p.start if isinstance(p, slice) else len(p) for p in pools]
    counts = np.empty((reps, sum(sizes)))
    for pool, n in zip(pools, sizes, strict=True):
        for part in blocks(reps, max(1, (1 << 15) // n)):  # counted where the cache holds them
            k = part.stop - part.start
            draws = rng.integers(n, size=(k, n))
            draws += np.arange(0, k * n, n)[:, None]
            counts[part, pool] = np.bincount(draws.ravel(), minlength=k * n).reshape(k, n)
    return counts if clusters is None else counts.take(clusters, axis=1)


def summarize(
    means: Array, replicates: Array, contrasts: Contrasts, options: Bootstrap, level: float
) -> Estimates:
    values, draws = contrasts.values(means), contrasts.values(replicates)
    draws = draws[np.isfinite(draws).all(axis=1)]
    failed = options.reps - len(draws)
    if len(draws) < max(2, options.reps // 10):
        raise TransportError(
            f"{failed:,} of {options.reps:,} bootstrap replicates could not be fitted, usually "
            "because a rare level or event was not drawn. Merge rare levels, or use "
            "variance='small_sample'."
        )
    bounds = None
    if options.interval != "normal":
        bounds = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        if options.interval == "basic":
            bounds = 2 * values - bounds[::-1]
    return Estimates(contrasts, values, np.cov(draws.T), level, bounds=bounds, failed=failed)
