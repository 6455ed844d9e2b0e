"""Matching a published table's entries to the terms of the participation formula."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, listing, suggestion
from pdtransport.formulas.formula import Terms, quoted
from pdtransport.formulas.names import unknown_column
from pdtransport.notes import Notes
from pdtransport.request.options import Moments
from pdtransport.request.request import Request
from pdtransport.study.matrices.new_rows import recipe_of
from pdtransport.study.matrices.recipes import design_columns
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.moments.formula import above, involves_only, spelling, square
from pdtransport.study.reading import text
from pdtransport.study.reading.frames import Frames
from pdtransport.study.targets.target import StatedMoments

_ROUNDING = 0.021  # by which printed shares may miss a total of 1
_EXACT = 1e-9  # by which shares that do add up to 1 may miss it in floating point
# A band such as (0,50] or [50,inf): its opening bracket, two ends and closing bracket.
_END = r"([+-]?(?:\d+\.?\d*(?:e[+-]?\d+)?|\.\d+|inf))"
_BAND = re.compile(rf"([(\[]){_END},{_END}([)\]])", re.IGNORECASE)
_TIED = 0.1  # the share of the trial at a median, above which matching it is doubtful


def read_table(
    request: Request,
    terms: Terms,
    matrix: Matrix,
    extra: Sequence[Amount | Categories],
    frames: Frames,
    positions: Array,
    modelled: Collection[str],
) -> StatedMoments:
    """What the table states of the participation model's terms, with notes on what is not used.

    The entries on the ``modelled`` columns are used in any case, by an outcome model.
    """
    table: Moments = request.population
    stated, used = stated_moments(request, terms, matrix, extra, frames, positions)
    halves = [above(name, x) for name, x in (table.medians or {}).items()]
    used |= {spelling(key) for key in (*table.means, *halves) if involves_only(key, modelled)}
    squared = set(_squares(table, terms, frames.columns).values())
    squared |= {key for key in table.sds if involves_only(key, modelled)}
    _report_unused(table, used, squared, frames.columns, frames.notes)
    return stated


def sd_factor(request: Request) -> float:
    """sqrt((n - 1) / n), which takes a printed SD to that of the table's n people themselves.

    It is 1 without n, and under ``weighting="maic"``, where NICE's TSD 18 takes the SD as printed.
    """
    people = request.population.n
    return 1 if request.matches or not people else math.sqrt(1 - 1 / people)


def _squares(table: Moments, terms: Terms, columns: Sequence[str]) -> dict[str, str]:
    """By the spelling of each term that is a square, the column or table's key that it squares."""
    keys = {spelling(square(key, columns)): key for key in table.sds}
    return {
        spelling(e.label): key
        for e in terms.expressions
        if (key := e.squared_column or keys.get(spelling(e.label)))
    }


def stated_moments(
    request: Request,
    terms: Terms,
    matrix: Matrix,
    extra: Sequence[Amount | Categories],
    frames: Frames,
    positions: Array,
) -> tuple[StatedMoments, set[str]]:
    """The table's mean and SD of each column of a matrix, on its scale; and the entries used.

    A level's mean is its share, a median is a mean of 1/2 for I(x > median), and a square's mean is
    mean^2 + SD^2. A 0/1 column has the SD sqrt(p (1 - p)), and any other SD that the table does not
    give is NaN. ``extra`` are the columns that are only described, and ``positions`` the matrix's
    rows in the frames. The entries that were used are returned by their ``spelling``.
    """
    published: Moments = request.population
    notes = frames.notes
    halves = {above(name, x): 0.5 for name, x in (published.medians or {}).items()}
    moments = replace(
        published,
        means={**halves, **published.means},
        sds={k: x * sd_factor(request) for k, x in published.sds.items()},
    )
    entries = {spelling(name): name for name in moments.means}
    squares = _squares(published, terms, frames.columns)
    factors = level_columns(matrix)
    used_entries: set[str] = set()
    means, sds = np.ones(len(matrix.names)), np.full(len(matrix.names), np.nan)
    described: dict[str, tuple[Array, Array]] = {}
    for j, (name, columns) in enumerate(zip(matrix.names, matrix.variables, strict=True)):
        if not columns:  # the intercept
            continue
        x = matrix.column(j) * matrix.scale[j] + matrix.center[j]
        if labels := factors.get(j):
            key = entries.get(spelling(labels.name), columns[0])
            used_entries.add(spelling(key))
            if key == columns[0] and key != labels.name:
                _check_shares_of_term(moments.means.get(key), key, labels, frames, positions)
            shares = _shares(moments.means.get(key), labels, notes)
            means[j] = shares @ x[np.unique(labels.codes, return_index=True)[1]]
            described[labels.name] = shares, shares * (1 - shares)
            continue
        entry, squared = entries.get(spelling(name)), squares.get(spelling(name))
        means[j], sds[j] = _mean_and_sd(moments, name, x, entry, squared, notes)
        described[name] = means[j : j + 1].copy(), sds[j : j + 1] ** 2
    for covariate in extra:
        described[covariate.name] = _unmatched(moments, covariate, notes)
    used_entries |= {spelling(name) for name in described}
    standardized = (means - matrix.center) / matrix.scale
    return StatedMoments(standardized, sds / matrix.scale, moments.n, described), used_entries


def _check_shares_of_term(
    entry: Any, name: str, term: Categories, frames: Frames, positions: Array
) -> None:
    """Refuse shares under a column's name, for a term whose levels may be other people.

    Bands of age may stand under "age". But {0: 0.2, 1: 0.8} under "grade" is not about
    factor(grade > 1), whose levels are also 0 and 1.
    """
    if not isinstance(entry, Mapping):
        return
    codes, values = frames.column(name).take(positions).labels()
    for key in map(text.tidy, entry):
        if key not in values or key not in term.levels:
            continue
        if (term.codes[codes == values.index(key)] != term.levels.index(key)).any():
            raise TransportError(
                f"The table's share of {key!r} stands under {name!r}, but that level of the term "
                f"{term.name!r} is other people. Give the term's own shares under its own name, "
                f"or match C({quoted(name)})."
            )


def _mean_and_sd(
    moments: Moments, term: str, x: Array, entry: str | None, squared: str | None, notes: Notes
) -> tuple[float, float]:
    """The table's mean and SD of a numeric term, whose values in the trial are ``x``.

    ``entry`` is the table's key for the term itself, and ``squared`` that for what it squares.
    """
    if squared is not None and squared in moments.sds:
        return _mean(moments, squared, x, notes) ** 2 + moments.sds[squared] ** 2, np.nan
    if entry is None:
        need = f"an SD for {squared!r}" if squared else f"a mean for {term!r}"
        raise TransportError(
            f"The participation term {term!r} needs {need}, which the table does not give."
            f"{suggestion(term, moments.means)} Add it to Moments, or remove the term."
        )
    mean = _mean(moments, entry, x, notes)
    if entry in moments.sds:
        return mean, moments.sds[entry]
    is_share = np.isin(x, (0, 1)).all() and 0 <= mean <= 1
    return mean, math.sqrt(mean * (1 - mean)) if is_share else np.nan


def level_columns(matrix: Matrix) -> dict[int, Categories]:
    """By position, the matrix's columns that code a factor by itself, and in no interaction."""
    recipe = recipe_of(matrix)
    categories = {labels.name: labels for labels in matrix.categories}
    return {
        j: categories[spec["category"]]
        for j, column in enumerate(design_columns(recipe))
        if len(column.parts) == 1
        and (spec := recipe["variables"][column.parts[0].variable])["kind"] == "factor"
    }


def _unmatched(
    moments: Moments, covariate: Amount | Categories, notes: Notes
) -> tuple[Array, Array]:
    """The table's means and variances of a column that is only described; NaN if it has none."""
    name = covariate.name
    if isinstance(covariate, Categories):
        shares = np.full(len(covariate.levels), np.nan)
        if name in moments.means:
            shares = _shares(moments.means[name], covariate, notes)
        return shares, shares * (1 - shares)
    mean: Any = moments.means.get(name, np.nan)
    return np.array([mean]), np.array([moments.sds.get(name, np.nan) ** 2])


def check_ties(moments: Moments, frames: Frames, trial: Array) -> None:
    """Warn where so many of the trial are at a table's median that a half cannot lie above it."""
    counts = None if frames.counts is None else frames.counts[trial]
    for name, median in (moments.medians or {}).items():
        column = frames.column(name).take(trial)
        share = np.average(column.values == median, weights=counts)
        if column.levels is None and share > _TIED:
            frames.notes.warn(
                "ties_at_median",
                "{share:.0%} of the trial has {column!r} exactly at the table's median, "
                "{median:g}. With such ties, well under half of the target may lie above it, so "
                "matching a half overshoots. Match a mean or a published share instead.",
                share=float(share),
                column=name,
                median=median,
            )


def _mean(moments: Moments, name: str, x: Array, notes: Notes) -> float:
    """The table's mean of a numeric term. That of a 0/1 column ``x`` may be given as shares."""
    entry = moments.means[name]
    if not isinstance(entry, Mapping):
        return entry
    if np.isin(x, (0, 1)).all():
        return float(_shares(entry, Categories(name, x, (0, 1)), notes)[1])
    raise TransportError(
        f"The table gives shares for {name!r}, which the formula takes as a number. "
        f"Write C(`{name}`), or give its mean."
    )


def level_named(key: Any, levels: Sequence[Any]) -> Any:
    """The trial's level that a table's key names. A band may be spelt as in R or in pandas."""

    def band(label: Any) -> tuple[Any, ...] | None:
        """A band's two ends and whether it is closed on the left alone; None for other labels."""
        match = _BAND.fullmatch("".join(str(label).split()))
        return match and (float(match[2]), float(match[3]), match[1] == "[" and match[4] == ")")

    same = (level for level in levels if band(key) and band(level) == band(key))
    return next(same, text.tidy(key))


def _shares(entry: Any, labels: Categories, notes: Notes) -> Array:
    """The table's share of each of the trial's levels, adding up to 1.

    A single level that is not listed takes the remainder, and rounded shares are rescaled.
    """
    name = labels.name
    if not isinstance(entry, Mapping):
        raise TransportError(
            f"{name!r} is categorical, so Moments needs a share for each of "
            f"{listing(labels.levels)}: means={{{name!r}: {{level: share}}}}."
        )
    stated: dict[Any, float] = {level_named(k, labels.levels): share for k, share in entry.items()}
    if unseen := [k for k, share in stated.items() if share and k not in labels.levels]:
        raise TransportError(
            f"The target's share of {listing(unseen)} in {name!r} cannot be reached: the trial "
            f"has only {listing(labels.levels)}. Match the labels, or merge levels."
        )
    total = sum(stated.values())
    unlisted = [level for level in labels.levels if level not in stated]
    if len(unlisted) == 1 and total < 1:
        stated[unlisted[0]] = 1 - total
        notes.change(
            "remaining_share",
            "Level {level!r} of {column!r} takes the remaining share, {share:.3g}.",
            level=unlisted[0],
            column=name,
            share=1 - total,
        )
    elif abs(total - 1) > (_EXACT if unlisted else _ROUNDING):
        raise TransportError(
            f"The shares of {name!r} add up to {total:.3g}, not 1. Give one for each of "
            f"{listing(labels.levels)}."
        )
    elif abs(total - 1) > _EXACT:
        notes.change(
            "shares_rescaled",
            "The shares of {column!r} add up to {total:.4g} and were rescaled to 1.",
            column=name,
            total=total,
        )
    shares = np.array([stated.get(level, 0.0) for level in labels.levels])
    return shares / shares.sum()


def _report_unused(
    moments: Moments,
    used: set[str],
    squared: set[str],
    columns: Sequence[str],
    notes: Notes,
) -> None:
    """Say once which of the table's entries are not matched, and refuse any that name nothing."""
    left_out = []
    for name in moments.means:
        if spelling(name) in used or name in squared:
            continue
        if not involves_only(name, columns):
            raise TransportError(
                f"The table's {name!r} is neither a column of the trial nor a term of the "
                f"formula.{suggestion(str(name), columns)}"
            )
        left_out.append(name)
    listed = [repr(name) for name in left_out]
    for name, median in (moments.medians or {}).items():
        if name not in columns:
            raise unknown_column(name, columns)
        if spelling(above(name, median)) not in used:
            listed.append(f"median of {name!r}")
    if listed:
        notes.warn(
            "entries_unmatched",
            "The table's {entries} {verb} not matched: the formula leaves {them} out.",
            entries=", ".join(listed),
            verb="is" if len(listed) == 1 else "are",
            them="it" if len(listed) == 1 else "them",
        )
    if unmatched := [name for name in moments.sds if name not in (*squared, *left_out)]:
        notes.add(
            "sd_unmatched",
            "The SD of {columns:list} serves the variance and the balance table but is not "
            "matched; add I({columns[0]}^2) to the formula to match it.",
            columns=tuple(unmatched),
        )
    if moments.n is None:
        notes.warn(
            "table_without_n",
            "Moments has no n, so the table is taken as exact and the interval leaves out its "
            "sampling error.",
        )
