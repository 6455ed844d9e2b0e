"""Reading a complex survey's design. It is read on all its rows, analysed or not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing
from pdtransport.request.options import Survey
from pdtransport.study.reading.frames import Frames
from pdtransport.study.rows.masses import Masses, numbers_in
from pdtransport.study.sampling.independent import Sampling
from pdtransport.study.sampling.read_replicates import read_replicates
from pdtransport.study.sampling.surveys import Strata


def read_survey(
    survey: Survey, frames: Frames, masses: Masses, positions: Array, spared: Array
) -> Sampling:
    """The design of the rows at ``positions``. A PSU's label counts only within its stratum.

    ``spared`` marks those of them that have an error which no sampling fraction reduces.
    """
    if survey.replicates:
        return read_replicates(survey, frames, masses, positions)
    # First the whole survey: each row's stratum and PSU, and each stratum's number of PSUs.
    everyone = np.flatnonzero(masses.surveyed)
    stratum, labels = _codes(survey.strata, frames, everyone)
    psu = np.arange(len(everyone))
    copies = np.nan_to_num(masses.people(everyone))
    if survey.psu:
        psu_labels, names = _codes(survey.psu, frames, everyone)
        psu = np.unique(stratum * len(names) + psu_labels, return_inverse=True)[1]
        copies = np.ones(len(everyone))
    first = np.unique(psu, return_index=True)[1]  # a row of each PSU
    sizes = np.bincount(stratum[first], copies[first])
    fractions = _fractions(survey, frames, masses, stratum, sizes, labels)

    # Then the PSUs and strata that have analysed rows, numbered again without gaps.
    analysed = np.searchsorted(everyone, positions)
    used, codes = np.unique(psu[analysed], return_inverse=True)
    strata, psu_stratum = np.unique(stratum[first[used]], return_inverse=True)
    sizes, fractions = sizes[strata], fractions[strata]
    if (lonely := (sizes == 1) & (fractions < 1)).any():
        _report_lonely(survey, frames, [labels[h] for h in strata[lonely]])
        fractions[lonely & (survey.lonely == "certainty")] = 1
    return Strata(
        (slice(0, len(positions)),),
        names=(survey.strata, survey.psu),
        codes=codes,
        stratum=psu_stratum,
        sizes=sizes,
        fractions=fractions,
        spared=spared if fractions[psu_stratum[codes[spared]]].any() else None,
        copies=None if masses.counts is None else copies[analysed],
    )


def _codes(name: str | None, frames: Frames, positions: Array) -> tuple[Array, Sequence[Any]]:
    """Codes and labels of a design column. Without the column, all rows are in one group."""
    if name is None:
        return np.zeros(len(positions), dtype=np.intp), ["the only one"]
    labels = frames.read(name, positions, "labels")
    return labels.codes.astype(np.intp), labels.categories.tolist()


def _fractions(
    survey: Survey,
    frames: Frames,
    masses: Masses,
    stratum: Array,
    sizes: Array,
    labels: Sequence[Any],
) -> Array:
    """Each stratum's sampling fraction. ``fpc`` gives it, or the population's number of PSUs.

    ``stratum`` is each surveyed row's code, and ``sizes`` are the strata's PSUs in the sample.
    """
    if isinstance(survey.fpc, str):
        by_row = numbers_in(survey.fpc, frames, masses.surveyed, "corrections")[masses.surveyed]
    else:
        by_row = np.full(len(stratum), survey.fpc or 0.0)
    stated = np.zeros(len(sizes))
    stated[stratum] = by_row
    if (varies := ~np.isclose(by_row, stated[stratum])).any():
        raise TransportError(
            f"fpc={survey.fpc!r} varies within stratum {labels[stratum[varies][0]]!r}. Give one "
            "value for each stratum: its sampling fraction, or its population's number of PSUs."
        )
    if stated.max() <= 1:
        return stated
    if (short := stated < sizes).any():
        h = int(short.argmax())
        raise TransportError(
            f"fpc={survey.fpc!r} is {stated[h]:g} in stratum {labels[h]!r}, which has {sizes[h]:g} "
            "PSUs in the sample. Give every stratum's population of PSUs, or every one's fraction."
        )
    return sizes / stated


def _report_lonely(survey: Survey, frames: Frames, labels: Sequence[Any]) -> None:
    """Refuse the strata with a single PSU, or note how ``lonely`` deals with them."""
    where = f"Stratum {listing(labels)}" if survey.strata else "The survey"
    if survey.lonely == "raise":
        raise TransportError(
            f"{where} has only one PSU, so its variance cannot be estimated. If you filtered the "
            "survey, give it whole and use eligible=. Otherwise merge strata, or pass "
            "lonely='adjust' (conservative) or lonely='certainty' to Survey."
        )
    effect = "is compared with the overall mean"
    if survey.lonely == "certainty":
        effect = "adds no variance for having been sampled"
    frames.notes.change(
        "lonely_psu", "{where} has only one PSU, which {effect}.", where=where, effect=effect
    )
