"""Two results with one target: making sure of that, and how they covary through it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.arrays import Array, size
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference import shared_target
from pdtransport.study.reading.described import columns_of
from pdtransport.study.record import Study

_SUBGROUPS = "their subgroups"  # among the names of the target's columns


def _different(why: str) -> TransportError:
    return TransportError(
        f"The two results have different targets: {why}. Transport both trials to the same "
        "population, with the same eligible= and target='nonparticipants', and without trim."
    )


def target_places(ours: Analysis, theirs: Analysis) -> Array:
    """Where each of their study's rows stands among ours, with -1 for their trial's rows.

    It is an error if the two targets are not the same people.
    """
    first, second = ours.study, theirs.study
    if {ours.request.design.block, theirs.request.design.block} != {"outside"}:
        raise _different("a target includes one trial's own participants")
    if ours.request.population != theirs.request.population:
        raise _different("they were not given the same Moments")
    places = np.full(second.n, -1)
    our_target = np.arange(first.n)[first.rows.outside]
    if len(our_target) != size(second.rows.outside):
        raise _different(
            f"one has {len(our_target):,} rows and the other {size(second.rows.outside):,}"
        )
    if not len(our_target):
        return places
    if first.sampling.count(first.rows.outside) != second.sampling.count(second.rows.outside):
        raise _different("their clusters or survey designs differ")
    columns = [_columns(study) for study in (first, second)]
    common = [name for name in columns[0] if name in columns[1]]
    tables = [np.array([by_name[name] for name in common]) for by_name in columns]
    for order in _orders(first, second, tables):
        same = np.isclose(tables[0][:, order], tables[1], equal_nan=True).all(axis=1)
        if same.all():
            places[second.rows.outside] = our_target[order]
            return places
    differing = [name for name, is_same in zip(common, same, strict=True) if not is_same]
    if differing == [_SUBGROUPS]:
        raise TransportError(
            "The two results divide the target into different subgroups, as a statistic such as "
            "median(age) does, which each call takes from its own rows. Give by a fixed cut."
        )
    raise _different(f"their rows differ in {differing[0]}")


def _columns(study: Study) -> dict[str, Array]:
    """What is known of the target's rows, apart from what was imputed or learned from a trial."""
    rows, v = study.rows, study.v[study.rows.outside]
    imputed = {name for flow in study.origin.flows for name in flow.imputed}
    columns = {"their weights": v / v.mean()}
    if study.subgroups is not None:  # by="I(age > median(age))" cuts each call's rows elsewhere
        columns[_SUBGROUPS] = study.subgroups.codes[rows.outside]
    for covariate in study.plain_covariates:
        if covariate.name not in imputed:
            for name, x in columns_of(covariate, rows.sampled).items():
                columns[repr(name)] = np.append(x, np.full(len(v) - len(x), np.nan))
    return columns


def _orders(first: Study, second: Study, tables: list[Array]) -> Iterator[Array]:
    """Orders of our target's rows that may give theirs: by label, by position, or by value.

    ``tables`` are the two targets' common columns, each (columns, rows).
    """
    our_labels, their_labels = (
        s.origin.index[s.origin.positions[s.rows.outside]].get_level_values(-1)
        for s in (first, second)
    )
    if our_labels.is_unique and ((order := our_labels.get_indexer(their_labels)) >= 0).all():
        yield order
    yield np.arange(len(our_labels))
    if len(tables[0]) > 1:
        ranks = [np.lexsort(table.astype(np.float32)) for table in tables]
        yield ranks[0][np.argsort(ranks[1])]


def covariance(ours: Analysis, theirs: Analysis, places: Array) -> Array:
    """The covariance of two tables through their common target: (our table's rows, theirs)."""
    members = [
        shared_target.Member(
            part.models, Estimand(part.request.reported), part.estimates, row_places
        )
        for part, row_places in ((ours, np.arange(ours.study.n)), (theirs, places))
    ]
    of_means = shared_target.joint_covariance(members, ours.study)
    n = len(ours.estimates.values)
    return shared_target.row_covariance([ours.estimates, theirs.estimates], of_means)[:n, n:]
