"""Reading the sampling design: which rows are independent of which."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Rows, Study
from pdtransport.study.rows.masses import Masses
from pdtransport.study.sampling.clusters import Clusters
from pdtransport.study.sampling.independent import Sampling
from pdtransport.study.sampling.read_survey import read_survey
from pdtransport.study.sampling.surveys import Mixed


def read_sampling(
    request: Request, frames: Frames, masses: Masses, positions: Array, rows: Rows
) -> Sampling:
    """The design of the study's rows: independent, in clusters, a survey, or one per source."""
    if request.survey is None:
        return _unsurveyed(request, frames, masses, positions, sources_of(request, rows))
    # Assignment and outcomes, like a second stage of sampling, are as uncertain in a census.
    spared = np.full(len(positions), request.subsample is not None)
    spared[rows.trial] = True
    if masses.surveyed[positions].all():
        return read_survey(request.survey, frames, masses, positions, spared)
    sources = rows.trial, rows.outside
    designs = tuple(
        read_survey(request.survey, frames, masses, positions[block], spared[block])
        if masses.surveyed[positions[block.start]]
        else _unsurveyed(request, frames, masses, positions[block], (slice(0, size(block)),))
        for block in sources
    )
    copies = None
    if masses.counts is not None:
        copies = np.concatenate([np.ones(d.n) if d.copies is None else d.copies for d in designs])
    return Mixed(sources, designs, copies=copies)


def sources_of(request: Request, rows: Rows) -> tuple[slice, ...]:
    """The blocks of rows that were sampled apart from each other.

    They are the trial and the target, unless the trial's share of one cohort matters.
    """
    nested = (
        request.design.block == "everyone"
        and not request.two_frames
        and not request.population_size
    )
    return (rows.everyone,) if nested or not size(rows.outside) else (rows.trial, rows.outside)


def _unsurveyed(
    request: Request, frames: Frames, masses: Masses, positions: Array, sources: tuple[slice, ...]
) -> Sampling:
    """The design of rows outside any survey: independent, or in the call's clusters."""
    copies = None if masses.copies is None else masses.copies[positions]
    name = request.cluster
    if name is None:
        return Sampling(sources, copies=copies)
    clusters = frames.labels(name, positions)
    labelled = clusters.codes >= 0
    if not labelled.any():
        raise TransportError(f"The cluster column {name!r} has no values. Check it.")
    codes = clusters.codes.astype(np.intp)
    codes[~labelled] = len(clusters.levels) + np.arange(np.count_nonzero(~labelled))
    if not labelled.all():
        source = "target" if labelled[0] else "trial"
        frames.notes.change(
            "clusters_absent",
            "The {source} has no {column!r}; each of its rows is its own cluster.",
            source=source,
            column=name,
        )
    return Clusters(
        sources, name, codes, copies=None if copies is None else np.where(labelled, 1, copies)
    )


def check_units(request: Request, study: Study) -> None:
    """Refuse an arm, or its part in a subgroup, that lies within a single cluster or PSU.

    Within one unit, a mean's influence values sum to 0, and so would its variance.
    """
    sampling = study.sampling
    if sampling.units is None:
        return
    for place, rows in study.cells():
        if sampling.count(rows) < 2:
            unit = f"cluster of {request.cluster!r}" if request.cluster else sampling.noun
            raise TransportError(
                f"All of {place} lies within a single {unit}, so its variance cannot be "
                "estimated. It needs at least two, and preferably dozens."
            )
