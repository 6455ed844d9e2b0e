"""The tidy frames. Arms and subgroups get their labels here."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.analysis import Analysis
from pdtransport.arrays import Array
from pdtransport.diagnostics.balance import measure_balance
from pdtransport.diagnostics.overlap import scores
from pdtransport.diagnostics.weighting import sample_sizes, source_groups
from pdtransport.errors import TransportError
from pdtransport.inference.estimates import Estimates
from pdtransport.study.record import Study


def _labels(values: Sequence[Hashable]) -> Array:
    """An object array, so that labels keep their types beside None and text."""
    array = np.empty(len(values), dtype=object)
    array[:] = list(values)
    return array


@lru_cache(maxsize=32)
def _text(values: tuple[str, ...]) -> Any:
    """In pandas' own dtype for text, whose inference costs as much as a small model's fit."""
    return pd.Series(values).array


def frame(
    study: Study, columns: Mapping[str, Any], subgroups: Sequence[Any] | Array
) -> pd.DataFrame:
    """The columns, with each row's subgroup in front if there are subgroups."""
    by = study.subgroups
    if by is not None:
        name = f"{by.name}_subgroup" if by.name in columns else by.name
        columns = {name: [by.levels[i] for i in subgroups], **columns}
    return pd.DataFrame(columns, copy=False)


def _stacked(study: Study, parts: Sequence[Mapping[str, Array]]) -> pd.DataFrame:
    """One part for each subgroup."""
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    length = len(next(iter(parts[0].values())))
    return frame(study, columns, np.repeat(np.arange(len(parts)), length))


def estimate_table(study: Study, results: Sequence[tuple[str, Estimates]]) -> pd.DataFrame:
    contrasts, k = results[0][1].contrasts, len(results)
    group, arm, is_contrast = (np.tile(values, k) for values in contrasts.layout)
    numbers = [estimates.columns for _, estimates in results]
    columns = {
        "estimator": _text(
            tuple(label for label, _ in results for _ in contrasts.is_contrast)
        ).copy(),
        "term": _text(tuple(contrasts.scale if c else "mean" for c in is_contrast)).copy(),
        "treatment": [study.arms[a] for a in arm.tolist()],
        "reference": _labels([study.arms[0] if contrast else None for contrast in is_contrast]),
        **{name: np.concatenate([part[name] for part in numbers]) for name in numbers[0]},
    }
    return frame(study, columns, group)


def balance_table(analysis: Analysis) -> pd.DataFrame:
    study, groups = analysis.study, [label for label, _ in source_groups(analysis.study)]
    parts = []
    for subgroup in study.groups:
        balance = analysis.balance
        if subgroup is not None:
            balance = measure_balance(analysis.models, analysis.weights, subgroup)
        covariate = np.repeat(_labels(balance.names), len(groups))
        parts.append(
            {
                "covariate": covariate,
                "group": _labels(groups * len(balance.names)),
                **balance.columns(),
            }
        )
    return _stacked(study, parts)


def ess_table(analysis: Analysis) -> pd.DataFrame:
    study, weights = analysis.study, analysis.require_weights()
    groups = _labels([label for label, _ in source_groups(study)])
    parts = [{"group": groups, **sample_sizes(study, weights, g).columns()} for g in study.groups]
    return _stacked(study, parts)


def overlap_table(analysis: Analysis) -> pd.DataFrame:
    found = scores(analysis.models)
    inflation = sample_sizes(analysis.study, analysis.require_weights()).variance_inflation
    return pd.DataFrame(
        [{"group": s.group, **s.columns(), "variance_inflation": inflation} for s in found]
    )


def heterogeneity_table(analysis: Analysis) -> pd.DataFrame:
    study = analysis.study
    if len(study.groups) < 2:
        raise TransportError("A test of equal effects needs two or more subgroups. Pass by=.")
    rows = [
        (analysis.request.scale, label, study.arms[0], *analysis.estimates.equal_effects(arm))
        for arm, label in enumerate(study.arms)
        if arm
    ]
    return pd.DataFrame(
        rows, columns=["term", "treatment", "reference", "statistic", "df", "p_value"]
    )


def mean_index(study: Study) -> pd.Index:
    """The labels of the arms' means."""
    if study.subgroups is None:
        return pd.Index(study.arms, name="treatment")
    pairs = [(level, arm) for level in study.subgroups.levels for arm in study.arms]
    return pd.MultiIndex.from_tuples(pairs, names=[study.subgroups.name, "treatment"])


def influence_table(study: Study, values: Array) -> pd.DataFrame:
    origin, table_rows = study.origin, values[:, study.n :]
    spread = np.hstack([origin.spread(values[:, : study.n], study.rows.everyone, 0.0), table_rows])
    if study.table is not None:
        origin = replace(origin, indexes=(*origin.indexes, pd.RangeIndex(table_rows.shape[1])))
    return pd.DataFrame(spread.T, index=origin.index, columns=mean_index(study))
