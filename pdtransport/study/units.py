"""Reading the sampling design: which rows are independent of which."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError
from pdtransport.request import Request
from pdtransport.sampling.clusters import Clusters
from pdtransport.sampling.rows import Sampling
from pdtransport.study.frames import Frames
from pdtransport.study.record import Rows, Study


def read_sampling(request: Request, frames: Frames, positions: Array, rows: Rows) -> Sampling:
    sources = sources_of(request, rows)
    if request.cluster is None:
        return Sampling(sources)
    return Clusters(sources, request.cluster, _clusters(request.cluster, frames, positions, rows))


def sources_of(request: Request, rows: Rows) -> tuple[slice, ...]:
    """Trial and target were sampled apart, unless the trial's share of one cohort matters."""
    nested = request.design.name == "all" and not request.two_frames and not request.population_size
    return (rows.everyone,) if nested or not size(rows.outside) else (rows.trial, rows.outside)


def _clusters(name: str, frames: Frames, positions: Array, rows: Rows) -> Array:
    labelled = ~frames.column(name).missing()[positions]
    if not labelled.any():
        raise TransportError(f"The cluster column {name!r} has no values. Check it.")
    labels = frames.read(name, positions[labelled], "labels")
    count = len(labels.categories)
    codes = np.empty(len(positions), dtype=np.intp)
    codes[labelled] = labels.codes
    codes[~labelled] = count + np.arange(np.count_nonzero(~labelled))
    if not labelled.all():
        source = "target" if labelled[0] else "trial"
        frames.notes.change(f"The {source} has no {name!r}; each of its rows is its own cluster.")
    return codes


def check_units(study: Study) -> None:
    """Within one cluster, a mean's influence values sum to 0, and so would its variance."""
    if not isinstance(study.sampling, Clusters):
        return
    for place, rows in study.cells():
        if study.sampling.count(rows) < 2:
            raise TransportError(
                f"All of {place} lies within a single cluster of {study.sampling.name!r}, so its "
                "variance cannot be estimated. It needs at least two, and preferably dozens."
            )
