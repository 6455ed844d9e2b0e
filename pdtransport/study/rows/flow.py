"""Who was left out of each source, and how they differ from those who were analysed."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator

import numpy as np

from pdtransport.arrays import Array, weighted_moments
from pdtransport.errors import TransportError
from pdtransport.notes import Notes
from pdtransport.study.reading.described import columns_of, read_described, standardized_gap
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Flow
from pdtransport.study.rows.selection import INELIGIBLE, TRIMMED, Selection


def read_flows(
    selection: Selection, frames: Frames, names: Collection[str], coded: Collection[str]
) -> Iterator[Flow]:
    """The flow of each source that has rows.

    ``names`` are the covariates on which those left out are compared with those kept. The ``coded``
    among them are categories.
    """
    out = selection.because(*selection.left_out)

    def people(rows: Array) -> int:
        return round(np.nansum(selection.masses.people(rows)))

    for source, rows in selection.sources.items():
        if rows.any():
            kept = rows & ~out
            ruled_out = rows & selection.because(INELIGIBLE, TRIMMED)
            imputed = {
                name: people(mask & kept) / people(kept)
                for name, mask in selection.to_impute.items()
            }
            yield Flow(
                source,
                people(rows),
                {reason: people(rows & mask) for reason, mask in selection.left_out.items()},
                dict(
                    _differences(selection, frames.variant(Notes()), names, coded, kept, ruled_out)
                ),
                imputed,
            )


def _differences(
    selection: Selection,
    frames: Frames,
    names: Collection[str],
    coded: Collection[str],
    kept: Array,
    out: Array,
) -> Iterator[tuple[str, tuple[float, float, float]]]:
    """By covariate: its weighted mean in the masks ``kept`` and ``out``, and their SMD."""
    positions = np.flatnonzero(kept | out)
    if not out.any():
        return
    if frames.distinct and frames.distinct.ruling is not None and out[frames.spans[1]].any():
        return  # the engine only counted them, and none of their covariates came back
    v = selection.masses.v(positions)
    is_out = out[positions]
    for name in names:
        with contextlib.suppress(TransportError):  # what stands in unused rows may be unreadable
            covariate = read_described(name, frames, positions, name in coded)
            for label, x in columns_of(covariate, slice(None)).items():
                of_kept, of_out = weighted_moments(x, v * ~is_out), weighted_moments(x, v * is_out)
                if not np.isnan(of_kept[0] + of_out[0]):
                    yield label, (of_kept[0], of_out[0], standardized_gap(of_out, of_kept))
