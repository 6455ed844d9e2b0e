"""The covariance of several analyses that share a target.

Each keeps its own covariance, by whatever method. Their influence values say how they correlate.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdtransport.arrays import Array
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.estimates import NORMAL_DF, Estimates
from pdtransport.inference.infer import row_values
from pdtransport.models.calibration import table_error
from pdtransport.models.working import Models
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.record import Study


class Member(NamedTuple):
    models: Models
    estimand: Estimand
    estimates: Estimates
    places: Array  # of its rows among the host's; -1 for a row that is not there


def placed_influence(members: Sequence[Member], host: Study) -> Array:
    """(all their means, the host's rows and then the entries of a table that all have matched)"""
    entries: list[str] = []
    if host.target.error_rows:
        names = [set(m.models.study.matrices["participation"].names[1:]) for m in members]
        entries = sorted(set.intersection(*names))
    found = []
    for models, estimand, estimates, places in members:
        study, corrected = models.study, models.request.variance == "small_sample"
        with np.errstate(all="ignore"):
            values = row_values(models, estimand)
        linear = study.sampling.deviations(values, corrected).covariance
        values = _power(estimates.vcov, 0.5) @ _power(linear, -0.5) @ values
        placed = np.zeros((len(values), host.n + len(entries)))
        placed[:, places[places >= 0]] = values[:, : study.n][:, places >= 0]
        if entries:
            placed[:, host.n :] = values[:, study.n :] @ _directions(models, entries)
        found.append(placed)
    return np.vstack(found)


def _power(covariance: Array, power: float) -> Array:
    eigenvalues, vectors = np.linalg.eigh(covariance)
    kept = eigenvalues > 1e-13 * eigenvalues[-1]
    return vectors[:, kept] * eigenvalues[kept] ** power @ vectors[:, kept].T


def _directions(models: Models, entries: Sequence[str]) -> Array:
    """A table's error has arbitrary directions. Turn them so that each adds one more entry."""
    names = models.study.matrices["participation"].names
    q, r = np.linalg.qr(table_error(models)[:, [names.index(name) for name in entries]])
    return np.asarray(q * np.sign(np.diag(r)))


def between(members: Sequence[Member], host: Study) -> Array:
    """The covariance of all their means. Only the blocks off the diagonal are meant."""
    corrected = members[0].models.request.variance == "small_sample"
    return host.sampling.deviations(placed_influence(members, host), corrected).covariance


def row_covariance(parts: Sequence[Estimates], of_means: Array) -> Array:
    """Of all their rows, from ``between``."""
    from scipy.linalg import block_diag

    gradient = block_diag(*(part.contrasts.gradient(part.means) for part in parts))
    covariance, start = gradient @ of_means @ gradient.T, 0
    for part in parts:
        own = slice(start, start := start + len(part.values))
        covariance[own, own] = part.covariance
    return np.asarray(covariance)


def stacked(parts: Sequence[Estimates], axis: Axis, of_means: Array) -> Estimates:
    """As one table, with an axis in front."""
    last = parts[-1]
    layout = Layout((axis, *last.contrasts.layout.axes), last.contrasts.layout.arms)

    def joined(name: str, fill: Callable[[Estimates], Any]) -> Any:
        """Only some of the trials may have had values to impute."""
        own = [getattr(part, name) for part in parts]
        if all(values is None for values in own):
            return None
        filled = (fill(part) if x is None else x for part, x in zip(parts, own, strict=True))
        return np.concatenate(list(filled), axis=-1)

    rows = len(last.values)
    means = [part.of_means for part in parts if part.of_means]
    return replace(
        last,
        contrasts=replace(last.contrasts, layout=layout),
        covariance=row_covariance(parts, of_means),
        failed=max(part.failed for part in parts),
        of_means=stacked(means, axis, of_means) if means else None,
        values=np.concatenate([part.values for part in parts]),
        df=joined("df", lambda _: np.full(rows, NORMAL_DF)),
        bounds=joined("bounds", lambda part: part.interval),
        effective_df=joined("effective_df", lambda _: np.full(rows, np.nan)),
        missing_information=joined("missing_information", lambda _: np.zeros(rows)),
    )
