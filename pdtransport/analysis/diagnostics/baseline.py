"""The numbers of a Table 1."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.diagnostics.weighting import source_groups
from pdtransport.arrays import Array
from pdtransport.models.working import Models
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.reading.described import columns_of
from pdtransport.study.record import Study
from pdtransport.study.sampling.independent import Sampling

MISSING = "missing"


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


class Group(NamedTuple):
    name: Hashable
    rows: slice
    weights: Array | None  # None for a published table
    means: Array
    variances: Array
    smds: Array
    counted: bool = True


def groups(models: Models, weights: Array | None, balance: Balance) -> Iterator[Group]:
    """In one study, each arm is weighted by itself."""
    study, b = models.study, balance
    transports, single = models.request.design.transports, len(study.arms) == 1
    sources = list(enumerate(source_groups(study)))
    for g, (name, own) in sources[: 1 if single else None]:
        yield Group(
            name, own, study.v[own], b.mean_before[g], b.variance_before[g], b.smd_before[g]
        )
    target = models.target(measured=True)
    t = None if study.target.stated else target.values.value[0]
    yield Group("target", target.rows, t, b.target_mean, b.target_variance, b.target_mean * np.nan)
    for g, (name, own) in (
        (sources[:1] if transports else sources[1:]) if weights is not None else ()
    ):
        moments = b.mean_after[g], b.variance_after[g], b.smd_after[g]
        yield Group(f"weighted {name}", own, weights[own], *moments, False)  # type: ignore[index]


def entries(models: Models, weights: Array | None, balance: Balance) -> Iterator[Entry]:
    study, place = models.study, {name: j for j, name in enumerate(balance.names)}
    plain = {c.name for c in (*study.plain_covariates, *study.described)}
    every = list(groups(models, weights, balance))
    for covariate in (*study.covariates, *study.described):
        binary = isinstance(covariate, Amount) and _is_binary(covariate)
        # A published table may give only a condition or bands, in place of the column.
        if covariate.name in plain or (
            study.target.stated and (binary or isinstance(covariate, Categories))
        ):
            found = [list(_in_group(models, covariate, binary, g, place)) for g in every]
            *levels, missing = zip(*found, strict=True)
            yield from (entry for level in levels for entry in level)
            yield from missing if any(entry.n > 0 for entry in missing) else ()


def _is_binary(covariate: Amount) -> bool:
    def within(rows: slice) -> bool:
        x = columns_of(covariate, rows)[covariate.name]
        return not (np.minimum(np.abs(x), np.abs(x - 1)) > 1e-12).any()

    return within(slice(100)) and within(slice(None))


def _copies(study: Study, rows: slice) -> Array:
    plain = type(study.sampling) is Sampling and study.sampling.copies is not None
    return np.asarray(study.sampling.copies)[rows] if plain else study.people_per_row(rows)


def _in_group(
    models: Models,
    covariate: Amount | Categories,
    binary: bool,
    group: Group,
    place: dict[str, int],
) -> Iterator[Entry]:
    """Its levels, and last its missing values. An SD has the divisor n - 1, or its like."""
    study, rows, w, nan = models.study, group.rows, group.weights, np.nan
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
    if w is None:
        stated = study.target.stated
        assert stated is not None
        n = stated.n or nan
        amount = isinstance(covariate, Amount) and not binary
        counts, lacking = np.append(nan, n if amount else np.round(n * shares)), nan
        factor = 1.0 if models.request.matches or not stated.n else n / (n - 1)
    else:
        people = study.people_per_row(rows) if w.all() else study.people_per_row(rows) * (w > 0)
        counts = np.bincount(codes + 1, people, len(levels) + 1)
        lacking, known = 100 * counts[0] / counts.sum(), w if not counts[0] else w * (codes >= 0)
        with np.errstate(all="ignore"):
            factor = 1 / (1 - known @ (known / _copies(study, rows)) / known.sum() ** 2)
    if not group.counted:
        counts, lacking = counts * nan, nan
    for (name, level), n, share in zip(levels.items(), counts[1:], shares, strict=False):
        sd, smd = np.sqrt(group.variances[place[name]] * factor), group.smds[place[name]]
        percent, mean, sd = (nan, share, sd) if level is None else (100 * share, nan, nan)
        yield Entry(covariate.name, level, group.name, n, percent, mean, sd, smd)
    yield Entry(covariate.name, MISSING, group.name, counts[0], lacking, nan, nan, nan)
