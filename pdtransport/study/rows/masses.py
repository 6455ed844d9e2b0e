"""What each of the caller's rows stands for: its people, and each person's weight."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import OptionError, TransportError, counted
from pdtransport.request.options import Survey
from pdtransport.request.request import Request
from pdtransport.study.reading.frames import Frames

# The key of the non-participants among the sources. The participants' key is the setting's noun.
TARGET = "target"


@dataclass(frozen=True)
class Masses:
    """The sampling weight and the count of people in each of the caller's rows.

    None stands for 1 in every row, and NaN for a missing value.
    """

    weights: Array | None
    counts: Array | None
    surveyed: Array  # a mask of the rows of a complex sample, analysed or not
    # As in ``Sampling``. They are the counts, unless an engine grouped people of unequal weights.
    copies: Array | None = None

    def v(self, rows: Array) -> Array:
        """The total weight, people times weight, of each of some rows (a mask or positions)."""
        return self.people(rows) if self.weights is None else self.people(rows) * self.weights[rows]

    def people(self, rows: Array) -> Array:
        """The number of people in each of some rows (a mask or positions)."""
        if self.counts is None:
            return np.ones(np.count_nonzero(rows) if rows.dtype == bool else len(rows))
        return self.counts[rows]


def read_masses(
    request: Request, frames: Frames, sources: Mapping[str, Array], unused: Array
) -> Masses:
    """Read ``weights``, ``counts`` and a survey's weights on the rows of the ``sources``.

    ``unused`` marks the non-participants of a call whose target is the trial. If they are in the
    trial's survey, the trial is a domain of it, and their PSUs still count.
    """
    surveyed = np.zeros(frames.length, dtype=bool)
    weights = None
    rows = np.logical_or.reduce(list(sources.values()))
    if request.survey:
        surveyed = _surveyed(request.survey, frames, sources)
        if unused.any():
            names = (request.survey.weights, *request.survey.design_columns)
            surveyed |= unused & ~frames.missing(names)
        if (request.weights or request.cluster) and not (rows & ~surveyed).any():
            raise OptionError(
                "weights and cluster apply only to a source outside the survey, and every row "
                "here is in it. Remove them; Survey has the weights and the PSUs."
            )
    if request.weights:
        weights = _weights(request.weights, frames, rows & ~surveyed)
    if request.survey:
        values = numbers_in(request.survey.weights, frames, surveyed, "weights")
        weights = np.where(surveyed, values, 1 if weights is None else weights)
    counts = _counts(request.counts, frames, rows | surveyed, sources) if request.counts else None
    if (distinct := frames.distinct) is None:
        return Masses(weights, counts, surveyed, counts)
    # A distinct row stands for so many of the caller's, each with the count in its column.
    trial = np.ones(len(frames.tables[0]))
    each = 1 if counts is None else counts
    counts = each * np.append(trial, distinct.people)
    copies = each * np.append(trial, distinct.copies)
    return Masses(weights, counts, surveyed, copies)


def numbers_in(name: str, frames: Frames, rows: Array, what: str) -> Array:
    """A column that may not be negative, on a mask of rows; NaN elsewhere. Errors say ``what``."""
    known = rows & ~frames.missing([name])
    values = np.full(frames.length, np.nan)
    values[known] = frames.read(name, np.flatnonzero(known), "numbers")
    if (bad := (values < 0) | np.isinf(values)).any():
        raise TransportError(
            f"The {what} in {name!r} are negative or infinite in {counted(int(bad.sum()), 'row')}"
            ". They must be finite and at least 0; correct those rows."
        )
    return values


def _weights(name: str, frames: Frames, rows: Array) -> Array:
    """The weights in a column, which are 1 throughout a frame that lacks it."""
    v = numbers_in(name, frames, rows, "weights")
    for part in frames.lacking(name, rows):
        v[frames.spans[part]] = 1
        is_population = part > 0
        # A trial usually has no weights; a target without them is more often a slip.
        say = frames.notes.warn if is_population else frames.notes.change
        say(
            "weights_absent",
            "The {frame} frame has no column {column!r}; its rows have weight 1.",
            frame="population" if is_population else "trial",
            column=name,
        )
    return v


def _counts(name: str, frames: Frames, wanted: Array, sources: Mapping[str, Array]) -> Array:
    """The whole numbers of people in the ``wanted`` rows; 1 throughout a source that has none."""
    counts = numbers_in(name, frames, wanted, "counts")
    if np.isnan(counts).all():
        raise TransportError(f"The counts in {name!r} are all missing. Check the column.")
    if (odd := counts % 1 > 0).any():
        raise TransportError(
            f"The counts in {name!r} must be whole numbers of people, but have "
            f"{counts[odd][0]:g}. For shares or survey weights, use weights= instead."
        )
    for source, rows in sources.items():
        if rows.any() and np.isnan(counts[rows]).all():
            counts[rows] = 1
            say = frames.notes.warn if source == TARGET else frames.notes.add
            say(
                "counts_absent",
                "The {source} has no {column!r}; each of its rows is one person.",
                source=source,
                column=name,
            )
    return counts


def _surveyed(survey: Survey, frames: Frames, sources: Mapping[str, Array]) -> Array:
    """A mask of the sources that have a survey's design columns. All their rows must have them."""
    names = survey.design_columns or (survey.weights,)
    lacking = [frames.column(name).missing() for name in names]
    bare = np.logical_and.reduce(lacking)
    surveyed = np.zeros(frames.length, dtype=bool)
    for source, rows in sources.items():
        if rows.any() and bare[rows].all():
            weights = numbers_in(survey.weights, frames, rows, "weights")[rows]
            if source == TARGET or (np.nan_to_num(weights, nan=1) != 1).any():
                frames.notes.warn(
                    "outside_survey",
                    "The {source} has no {column!r}, so it is taken to be outside the survey "
                    "and its rows do not carry {weights!r}. If that is a slip, fill it in.",
                    source=source,
                    column=names[0],
                    weights=survey.weights,
                )
            continue
        surveyed |= rows
        for name, missing in zip(survey.design_columns, lacking, strict=False):
            if count := int((missing & rows).sum()):
                raise TransportError(
                    f"The survey's design column {name!r} is missing in "
                    f"{counted(count, f'{source} row')} but not in the rest. Every row of a survey "
                    "needs its design; fill it in, or remove rows that are not part of the survey."
                )
    if not surveyed.any():
        raise TransportError(f"No row that is analysed has the survey's {names[0]!r}. Check it.")
    return surveyed
