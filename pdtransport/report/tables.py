"""The tidy frames. Arms and subgroups get their labels here."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.axes import Axis, Layout
from pdtransport.diagnostics.weighting import source_groups
from pdtransport.errors import TransportError
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.curves import Curves
from pdtransport.inference.equality import equal_effects
from pdtransport.inference.estimates import Estimates
from pdtransport.study.record import Study


def _labels(values: Sequence[Hashable]) -> Array:
    """An object array, so that labels keep their types beside None and text."""
    return np.fromiter(values, object, len(values))


@lru_cache(maxsize=32)
def _text(values: tuple[str, ...]) -> Any:
    """In pandas' own dtype for text, whose inference costs as much as a small model's fit."""
    return pd.Series(values).array


def frame(axes: Sequence[Axis], labels: Sequence[Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """The columns, with each row's level on each axis in front."""
    front = {
        name: [label[i] for label in labels] for i, name in enumerate(column_names(axes, columns))
    }
    return pd.DataFrame({**front, **columns}, copy=False)


def column_names(axes: Sequence[Axis], taken: Iterable[str]) -> list[str]:
    """An axis whose name is taken gets its role as a suffix. The user's own names give way."""
    names: list[str] = []
    for axis in reversed(axes):
        names.append(f"{axis.name}_{axis.role}" if axis.name in (*taken, *names) else axis.name)
    return names[::-1]


def for_rows(contrasts: Contrasts, rows: Any, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Columns that describe some rows of a result, behind those rows' labels."""
    layout, labels = contrasts.layout, contrasts.layout.labels
    return frame(layout.axes, [labels[block] for block in contrasts.rows.block[rows]], columns)


def _stacked(study: Study, parts: Sequence[Mapping[str, Array]]) -> pd.DataFrame:
    """One part for each block of the target."""
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    length = len(next(iter(parts[0].values())))
    labels = Layout(study.axes, study.arms).labels
    return frame(study.axes, [label for label in labels for _ in range(length)], columns)


def estimate_table(results: Sequence[tuple[str, Estimates | Curves]]) -> pd.DataFrame:
    contrasts = results[0][1].contrasts
    rows = np.tile(np.arange(len(contrasts.is_contrast)), len(results))
    arms, references = contrasts.layout.arms, contrasts.rows.reference[rows].tolist()
    numbers = [estimates.columns for _, estimates in results]
    columns = {
        "estimator": _text(
            tuple(label for label, _ in results for _ in contrasts.is_contrast)
        ).copy(),
        "term": _text(tuple("mean" if r < 0 else contrasts.scale for r in references)).copy(),
        "treatment": [arms[a] for a in contrasts.rows.arm[rows].tolist()],
        "reference": _labels([None if r < 0 else arms[r] for r in references]),
        **{name: np.concatenate([part[name] for part in numbers]) for name in numbers[0]},
    }
    return for_rows(contrasts, rows, columns)


def balance_table(analysis: Analysis) -> pd.DataFrame:
    study, groups = analysis.study, [label for label, _ in source_groups(analysis.study)]
    parts = [
        {
            "covariate": np.repeat(_labels(balance.names), len(groups)),
            "group": _labels(groups * len(balance.names)),
            **balance.columns(),
        }
        for balance in map(analysis.balance_in, study.groups)
    ]
    return _stacked(study, parts)


def ess_table(analysis: Analysis) -> pd.DataFrame:
    study = analysis.study
    groups = _labels([label for label, _ in source_groups(study)])
    return _stacked(study, [{"group": groups, **analysis.sizes(g).columns()} for g in study.groups])


def heterogeneity_table(estimates: Estimates) -> pd.DataFrame:
    layout = estimates.contrasts.layout
    axis = layout.axis("subgroup")
    if axis is None or len(axis.levels) < 2:
        raise TransportError("A test of equal effects needs two or more subgroups. Pass by=.")
    tests = list(equal_effects(estimates, axis))
    columns = {
        "term": [estimates.contrasts.scale] * len(tests),
        "treatment": [layout.arms[test.arm] for test in tests],
        "reference": [layout.arms[0]] * len(tests),
        **{name: [getattr(t, name) for t in tests] for name in ("statistic", "df", "p_value")},
    }
    return frame([a for a in layout.axes if a != axis], [t.labels for t in tests], columns)


def mean_index(layout: Layout) -> pd.Index:
    """The labels of the means."""
    if not layout.axes:
        return pd.Index(layout.arms, name="treatment", tupleize_cols=False)
    labels = [(*label, arm) for label in layout.labels for arm in layout.arms]
    return pd.MultiIndex.from_tuples(labels, names=[*(a.name for a in layout.axes), "treatment"])


def influence_table(study: Study, layout: Layout, values: Array) -> pd.DataFrame:
    origin, table_rows = study.origin, values[:, study.n :]
    own = values[:, : study.n] / np.sqrt(
        1 if study.sampling.copies is None else study.sampling.copies
    )
    spread = np.hstack([origin.spread(own, study.rows.everyone, 0.0), table_rows])
    if study.table is not None:
        origin = replace(origin, indexes=(*origin.indexes, pd.RangeIndex(table_rows.shape[1])))
    return pd.DataFrame(spread.T, index=origin.index, columns=mean_index(layout))
