"""Variables that the call names only in a model which the estimator does not use."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from pdtransport.errors import TransportError, listing
from pdtransport.request.request import Request
from pdtransport.study.reading.described import (
    columns_of,
    moments,
    read_described,
    standardized_gap,
)
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study
from pdtransport.study.roles.assignment import Roles

_SHOWN = 3


def check_unadjusted(request: Request, roles: Roles, frames: Frames, study: Study) -> None:
    for role, names in roles.unadjusted.items():
        if role == "observed" and role not in study.matrices:  # no outcome was lost
            continue
        user = "Calibration" if request.calibrates and role == "treatment" else request.label
        remedy = "outcome" if request.uses_outcome_model else "participation"
        gaps = []
        if role != "censoring":
            gaps = sorted(_gaps(names, _groups(role, study), frames, study), reverse=True)
        frames.notes.warn(
            f"{user} does not use the {role} model, so nothing adjusts for {listing(names)}. "
            + "".join(f"{sentence} " for _, sentence in gaps[:_SHOWN])
            + f"If that matters for the outcome, add the terms to the {remedy} formula, or use "
            "dr with logistic weights."
        )


def _groups(role: str, study: Study) -> dict[str, slice]:
    """Those that the model would have made alike."""
    rows = study.rows
    if role == "treatment":
        return {f"in arm {arm!r}": own for arm, own in zip(study.arms, rows.arms, strict=True)}
    if role == "observed":
        lost = slice(rows.observed.stop, rows.trial.stop)
        return {"in those with an outcome": rows.observed, "in those without": lost}
    return {"in the trial": rows.trial, "outside it": rows.sampled}


def _gaps(
    names: tuple[str, ...], groups: Mapping[str, slice], frames: Frames, study: Study
) -> Iterator[tuple[float, str]]:
    """For each variable, its largest standardized mean difference, and that in a sentence."""
    rows = slice(0, max(block.stop for block in groups.values()))
    for name in names:
        with contextlib.suppress(TransportError):  # it is named all the same
            covariate, found = read_described(name, frames, study.origin.positions[rows]), []
            for label, x in columns_of(covariate, rows).items():
                each = {where: moments(x[own], study.v[own]) for where, own in groups.items()}
                for (a, one), (b, other) in itertools.combinations(each.items(), 2):
                    sentence = f"{label!r} averages {one[0]:.3g} {a} and {other[0]:.3g} {b}"
                    found.append((abs(standardized_gap(one, other)), sentence))
            smd, sentence = max(found)
            if not np.isnan(smd):
                yield smd, f"{sentence} (standardized mean difference {smd:.2f})."
