"""The numbers of a Table 1."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from math import nan
from typing import Any, NamedTuple

import numpy as np

from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.weighting import source_groups
from pdtransport.arrays import Array, interpolated_quantile
from pdtransport.errors import TransportError
from pdtransport.models.working import Models
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.moments.entries import sd_factor
from pdtransport.study.reading.described import columns_of
from pdtransport.study.record import Study
from pdtransport.study.sampling.independent import Sampling

MISSING = "missing"
QUARTILES = {"median": 0.5, "q1": 0.25, "q3": 0.75}  # the fields of an Entry, and their shares
_ROUNDING = 1e-12  # what centring and scaling may leave on a 0 or a 1
_FIRST_ROWS = 100  # which show most amounts not to be binary


class Entry(NamedTuple):
    """One covariate, or one of its levels, in one group. NaN where a number does not apply."""

    covariate: str
    level: Any  # None for an amount
    group: Hashable
    n: float  # unweighted: those with this level, or those with a value of an amount
    percent: float
    mean: float
    sd: float
    smd: float
    median: float = nan  # with the quartiles, only where it was asked for
    q1: float = nan
    q3: float = nan


class Group(NamedTuple):
    """One column of Table 1. ``means``, ``variances`` and ``smds`` follow ``Balance.names``."""

    name: Hashable
    rows: slice
    weights: Array | None  # None for a published table
    means: Array
    variances: Array
    smds: Array
    counted: bool = True  # False after weighting, where counts would mean nothing


def groups(models: Models, weights: Array | None, balance: Balance) -> Iterator[Group]:
    """The columns of Table 1: the trial and its arms, the target, and then the weighted source.

    The weighted source is the whole trial when transporting; in one study, it is each arm.
    """
    study = models.study
    b = balance
    sources = list(enumerate(source_groups(study)))
    for g, (name, rows) in sources[:1] if len(study.arms) == 1 else sources:
        yield Group(
            name, rows, study.v[rows], b.mean_before[g], b.variance_before[g], b.smd_before[g]
        )
    target = models.target(measured=True)
    t = None if study.target.stated else target.values.value[0]
    yield Group("target", target.rows, t, b.target_mean, b.target_variance, b.target_mean * np.nan)
    if weights is None:
        return
    for g, (name, rows) in sources[:1] if models.request.design.transports else sources[1:]:
        moments = b.mean_after[g], b.variance_after[g], b.smd_after[g]
        yield Group(f"weighted {name}", rows, weights[rows], *moments, False)


def entries(
    models: Models, weights: Array | None, balance: Balance, medians: Collection[str] = ()
) -> Iterator[Entry]:
    """The cells of Table 1: covariate by covariate, level by level, group by group.

    The amounts named in ``medians`` also get their median and quartiles.
    """
    study = models.study
    place = {name: j for j, name in enumerate(balance.names)}
    plain = {c.name for c in (*study.plain_covariates, *study.described)}
    columns = list(groups(models, weights, balance))
    _check_medians(study, medians, plain)
    for covariate in (*study.covariates, *study.described):
        binary = isinstance(covariate, Amount) and is_binary(covariate)
        # A published table may give only a condition or bands, in place of the column.
        if covariate.name in plain or (
            study.target.stated and (binary or isinstance(covariate, Categories))
        ):
            by_group = [list(_in_group(models, covariate, binary, g, place)) for g in columns]
            *levels, missing = zip(*by_group, strict=True)
            if covariate.name in medians:
                levels[0] = tuple(
                    entry._replace(**_quartiles(study, covariate, group))
                    for entry, group in zip(levels[0], columns, strict=True)
                )
            yield from (entry for level in levels for entry in level)
            if any(entry.n > 0 for entry in missing):
                yield from missing


def _check_medians(study: Study, medians: Collection[str], shown: Collection[str]) -> None:
    """Refuse a median of anything but an amount among the ``shown`` covariates."""
    if not medians:
        return
    amounts = [
        c.name
        for c in (*study.covariates, *study.described)
        if c.name in shown and isinstance(c, Amount) and not is_binary(c)
    ]
    for name in medians:
        if name not in amounts:
            cause = (
                "which is shown as counts of its levels and has no median. Remove it."
                if name in shown
                else "which is not in Table 1. To add a column, name it in the call's describe=."
            )
            raise TransportError(
                f"medians names {name!r}, {cause} The table's amounts are: "
                f"{', '.join(amounts) or 'none'}."
            )


def _quartiles(study: Study, covariate: Amount | Categories, group: Group) -> dict[str, Any]:
    """An amount's median and quartiles among those in a group who have it; none if nobody does.

    The weights are scaled to add up to the number of people, and then count as repeats of each
    value. Equal weights thus give ``numpy.quantile``, which is also R's default.
    """
    if group.weights is None:  # a published table has no rows
        return {}
    x = columns_of(covariate, group.rows)[covariate.name]
    known = ~np.isnan(x) & (group.weights > 0)
    if not known.any():
        return {}
    w = group.weights[known]
    repeats = w * (study.people_per_row(group.rows)[known].sum() / w.sum())
    return {
        name: interpolated_quantile(x[known], repeats, q).item() for name, q in QUARTILES.items()
    }


def is_binary(covariate: Amount) -> bool:
    """Whether an amount's known values are all 0 or 1."""

    def within(rows: slice) -> bool:
        x = columns_of(covariate, rows)[covariate.name]
        return not (np.minimum(np.abs(x), np.abs(x - 1)) > _ROUNDING).any()

    return within(slice(_FIRST_ROWS)) and within(slice(None))


def _copies(study: Study, rows: slice) -> Array:
    """The number of independent people that each row stands for."""
    plain = type(study.sampling) is Sampling and study.sampling.copies is not None
    return np.asarray(study.sampling.copies)[rows] if plain else study.people_per_row(rows)


def _in_group(
    models: Models,
    covariate: Amount | Categories,
    binary: bool,
    group: Group,
    place: dict[str, int],
) -> Iterator[Entry]:
    """A covariate's entries in one group: one for each level, and last its missing values.

    ``place`` gives each name's place in ``Balance.names``. A variance is multiplied by
    1 / (1 - sum(w^2) / sum(w)^2), which is n / (n - 1) for equal weights.
    """
    study = models.study
    rows, w = group.rows, group.weights
    # A code is a place in ``levels``, or -1 if missing. The zeros of a binary amount get 1.
    if isinstance(covariate, Categories):
        levels = {f"{covariate.name}: {level}": level for level in covariate.levels}
        codes = covariate.codes[rows]
    else:
        levels = {covariate.name: 1 if binary else None}
        x = covariate.values[rows]
        codes = -np.isnan(x).astype(np.int8)
        if binary:
            codes[x * covariate.scale + covariate.center < 0.5] = 1
    shares = np.array([group.means[place[name]] for name in levels])
    if w is None:  # a published table
        stated = study.target.stated
        assert stated is not None
        n = stated.n or nan
        amount = isinstance(covariate, Amount) and not binary
        counts = np.append(nan, n if amount else np.round(n * shares))
        percent_missing = nan
        factor = sd_factor(models.request) ** -2
    else:
        people = study.people_per_row(rows) if w.all() else study.people_per_row(rows) * (w > 0)
        counts = np.bincount(codes + 1, people, len(levels) + 1)
        percent_missing = 100 * counts[0] / counts.sum()
        known = w if not counts[0] else w * (codes >= 0)
        with np.errstate(all="ignore"):
            factor = 1 / (1 - known @ (known / _copies(study, rows)) / known.sum() ** 2)
    if not group.counted:
        counts, percent_missing = counts * nan, nan
    for (name, level), n, share in zip(levels.items(), counts[1:], shares, strict=False):
        sd = np.sqrt(group.variances[place[name]] * factor)
        smd = group.smds[place[name]]
        percent, mean, sd = (nan, share, sd) if level is None else (100 * share, nan, nan)
        yield Entry(covariate.name, level, group.name, n, percent, mean, sd, smd)
    yield Entry(covariate.name, MISSING, group.name, counts[0], percent_missing, nan, nan, nan)
