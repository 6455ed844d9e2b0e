"""Variables that the call names only in a model which the estimator does not use."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pdtransport.arrays import weighted_moments
from pdtransport.errors import TransportError
from pdtransport.request.request import Request
from pdtransport.study.reading.described import columns_of, read_described, standardized_gap
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study
from pdtransport.study.roles.assignment import Roles

_SHOWN = 3  # the largest differences that the warning spells out
_TIE_DIGITS = 10  # the two levels of a category differ equally, but for rounding


class _Imbalance(NamedTuple):
    """How a variable differs between two groups of rows. Ordered by size, and then by label."""

    smd: float  # the absolute standardized mean difference
    label: str
    first_mean: float
    first_group: str
    second_mean: float
    second_group: str


def check_unadjusted(request: Request, roles: Roles, frames: Frames, study: Study) -> None:
    """Warn of each unused model's variables that nothing adjusts for, with their imbalance."""
    for role, names in roles.unadjusted.items():
        if role == "observed" and role not in study.matrices:  # no outcome was lost
            continue
        estimator = "Calibration" if request.calibrates and role == "treatment" else request.label
        remedy = "outcome" if request.uses_outcome_model else "participation"
        imbalances = []
        if role != "censoring":
            imbalances = sorted(
                _imbalances(names, _groups(role, study), frames, study), reverse=True
            )
        template = (
            "{estimator} does not use the {model} model, so nothing adjusts for {columns:list}. "
        )
        figures: dict[str, object] = {}
        for rank, imbalance in enumerate(imbalances[:_SHOWN], 1):
            # A numbered field for each figure, so that imputations can merge their notes.
            template += (
                "{label_#!r} averages {first_mean_#:.3g} {first_group_#} and {second_mean_#:.3g} "
                "{second_group_#} (standardized mean difference {smd_#:.2f}). "
            ).replace("#", str(rank))
            figures |= {f"{name}_{rank}": value for name, value in imbalance._asdict().items()}
        template += (
            "If that matters for the outcome, add the terms to the {remedy} formula, or use dr"
        )
        template += " with logistic weights." if study.target.has_rows else "."
        frames.notes.warn(
            "not_adjusted",
            template,
            estimator=estimator,
            model=role,
            columns=names,
            remedy=remedy,
            **figures,
        )


def _groups(role: str, study: Study) -> dict[str, slice]:
    """The blocks of rows that a model would have made alike, by their words in a message."""
    rows = study.rows
    if role == "treatment":
        return {f"in arm {arm!r}": block for arm, block in zip(study.arms, rows.arms, strict=True)}
    if role == "observed":
        lost = slice(rows.observed.stop, rows.trial.stop)
        return {"in those with an outcome": rows.observed, "in those without": lost}
    return {"in the trial": rows.trial, "outside it": rows.sampled}


def _imbalances(
    names: tuple[str, ...], groups: Mapping[str, slice], frames: Frames, study: Study
) -> Iterator[_Imbalance]:
    """Each variable's largest imbalance, over its levels and the pairs of groups."""
    rows = slice(0, max(block.stop for block in groups.values()))
    for name in names:
        with contextlib.suppress(TransportError):  # it is named all the same
            covariate = read_described(name, frames, study.origin.positions[rows])
            pairs = []
            for label, x in columns_of(covariate, rows).items():
                moments = {
                    group: weighted_moments(x[block], study.v[block])
                    for group, block in groups.items()
                }
                for (a, of_a), (b, of_b) in itertools.combinations(moments.items(), 2):
                    smd = round(float(abs(standardized_gap(of_a, of_b))), _TIE_DIGITS)
                    pairs.append(_Imbalance(smd, label, of_a[0], a, of_b[0], b))
            largest = max(pairs)
            if not np.isnan(largest.smd):
                yield largest
