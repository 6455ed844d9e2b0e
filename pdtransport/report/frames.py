"""The tidy frames. Arms and subgroups get their labels here."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics import follow_up
from pdtransport.analysis.diagnostics.between_arms import arm_columns
from pdtransport.analysis.diagnostics.weighting import source_groups
from pdtransport.analysis.imputed import mean_counts
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.curves import Curves
from pdtransport.inference.equality import equal_effects, tested_axes
from pdtransport.inference.estimates import Estimates
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.record import Study

_TIDY_COLUMNS = 9  # that every tidy frame has, after those of its axes


def labels(values: Sequence[Hashable]) -> Array:
    """An object array, so that labels keep their types beside None and text."""
    return np.fromiter(values, object, len(values))


@lru_cache(maxsize=32, typed=True)
def _inferred(*values: Hashable) -> Any:
    """The values in the dtype that pandas infers. That costs as much as a fit, so it is cached."""
    series = pd.Series(list(values))
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def frame(axes: Sequence[Axis], levels: Sequence[Any], columns: Mapping[str, Any]) -> pd.DataFrame:
    """The columns, with each row's level on each axis in front."""
    front = {
        name: [label[i] for label in levels] for i, name in enumerate(column_names(axes, columns))
    }
    return pd.DataFrame({**front, **columns}, copy=False)


def column_names(axes: Sequence[Axis], taken: Iterable[str]) -> list[str]:
    """The name of each axis's column. One that is ``taken`` gets the axis's role as a suffix."""
    names: list[str] = []
    for axis in reversed(axes):
        names.append(f"{axis.name}_{axis.role}" if axis.name in (*taken, *names) else axis.name)
    return names[::-1]


def for_rows(contrasts: Contrasts, rows: Any, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Columns that describe some rows of a result, behind those rows' labels."""
    layout, levels = contrasts.layout, contrasts.layout.labels
    return frame(layout.axes, [levels[block] for block in contrasts.rows.block[rows]], columns)


def effect_columns(contrasts: Contrasts, rows: Array) -> dict[str, Any]:
    """The columns ``term``, ``treatment`` and ``reference`` of some rows of a result."""
    arms, references = contrasts.layout.arms, contrasts.rows.reference[rows].tolist()
    return {
        "term": ["mean" if r < 0 else contrasts.scale for r in references],
        "treatment": [arms[arm] for arm in contrasts.rows.arm[rows]],
        "reference": labels([None if r < 0 else arms[r] for r in references]),
    }


def _stacked(study: Study, parts: Sequence[Mapping[str, Array]]) -> pd.DataFrame:
    """The columns of each block of the target, end to end behind the blocks' labels."""
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    length = len(next(iter(parts[0].values())))
    levels = Layout(study.axes, study.arms).labels
    return frame(study.axes, [label for label in levels for _ in range(length)], columns)


def estimate_table(results: Sequence[tuple[str, Estimates | Curves]]) -> pd.DataFrame:
    """The frame of ``tidy``, with the rows of each (estimator's label, estimates) in turn."""
    contrasts = results[0][1].contrasts
    rows = np.tile(np.arange(len(contrasts.is_contrast)), len(results))
    arms, references = contrasts.layout.arms, contrasts.rows.reference[rows].tolist()
    numbers = [estimates.columns for _, estimates in results]
    columns = {
        "estimator": _inferred(*(label for label, _ in results)).repeat(len(contrasts.is_contrast)),
        "term": _inferred("mean", contrasts.scale).take(contrasts.is_contrast[rows].astype(int)),
        "treatment": _inferred(*arms).take(contrasts.rows.arm[rows]),
        "reference": labels([None if r < 0 else arms[r] for r in references]),
        **{name: np.concatenate([part[name] for part in numbers]) for name in numbers[0]},
    }
    return for_rows(contrasts, rows, columns)


def curve_table(analysis: Analysis, measure: str | None, unadjusted: bool) -> pd.DataFrame:
    """The frame of ``curves``: the estimates at each time, with the numbers at risk."""
    request = analysis.request
    estimators = [*([ESTIMATORS["unadjusted"]] if unadjusted else []), request.reported]
    curves = [(request.design.label(e.name), analysis.curves(e, measure)) for e in estimators]
    contrasts = curves[0][1].contrasts
    counts = at_risk(analysis, np.array(contrasts.layout.axes[-1].levels))
    by_row = counts.reshape(-1, counts.shape[-1])[contrasts.rows.block, contrasts.rows.arm]
    numbers = np.tile(np.where(contrasts.is_contrast, np.nan, by_row), len(curves))
    known = np.tile(
        within_follow_up(analysis, contrasts).ravel()[contrasts.rows.block], len(curves)
    )
    return estimate_table(curves).assign(at_risk=numbers)[known].reset_index(drop=True)


def within_follow_up(analysis: Analysis, contrasts: Contrasts) -> Array:
    """Which times of the curves each subgroup's own follow-up reaches; (subgroups, times)."""
    times = np.array(contrasts.layout.axes[-1].levels)
    ends = [follow_up.curve_ends(part.models) for _, part in analysis.parts("imputation")]
    return times <= np.min(ends, axis=0)[:, None]


def at_risk(analysis: Analysis, times: Array) -> Array:
    """The unweighted numbers at risk, averaged over imputations; (subgroups, times, arms)."""

    def by_cell(part: Analysis) -> list[Array]:
        cells = part.study.cells()
        return [follow_up.at_risk(part.models, None, rows, times).rows for _, rows in cells]

    counts = mean_counts(analysis, by_cell).round().astype(int)
    return counts.reshape(-1, len(analysis.study.arms), len(times)).swapaxes(1, 2)


def by_trial(analysis: Analysis, make: Callable[[Analysis], pd.DataFrame]) -> pd.DataFrame:
    """A frame for each of several trials and for the pooled analysis, end to end."""
    axis = analysis.trial_axis
    if axis is None:
        return make(analysis)
    parts = [make(part) for _, part in analysis.parts("trial")]
    table = pd.concat(parts, ignore_index=True)
    name = column_names([axis], table.columns)[0]
    table.insert(0, name, labels(axis.levels).repeat([len(part) for part in parts]))
    return table


def end_to_end(frames: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Tidy frames by name. Labels keep their types beside the other frames' missing values."""
    front = dict.fromkeys(
        name for tidy in frames.values() for name in tidy.columns[:-_TIDY_COLUMNS]
    )
    partial = [name for name in front if not all(name in tidy for tidy in frames.values())]
    parts = (
        tidy.astype({name: object for name in partial if name in tidy}) for tidy in frames.values()
    )
    table = pd.concat(parts, ignore_index=True)
    table = table[[*front, *(name for name in table.columns if name not in front)]]
    table = table.rename(columns={"analysis": "analysis_subgroup"})
    table.insert(0, "analysis", [name for name, tidy in frames.items() for _ in range(len(tidy))])
    return table


def _without_repeats(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for the trial and for each arm, less a single arm's, which repeats it."""
    return table if len(study.arms) > 1 else table.iloc[::2].reset_index(drop=True)


def balance_table(analysis: Analysis) -> pd.DataFrame:
    """A row for each block of the target, covariate and group of source rows."""
    study, groups = analysis.study, [label for label, _ in source_groups(analysis.study)]
    parts = [
        {
            "covariate": np.repeat(labels(balance.names), len(groups)),
            "group": labels(groups * len(balance.names)),
            **balance.columns(),
        }
        for balance in map(analysis.balance_in, study.groups)
    ]
    return _without_repeats(study, _stacked(study, parts))


def arm_balance_table(analysis: Analysis) -> pd.DataFrame:
    """A row for each subgroup, covariate and arm other than the reference, against that arm."""
    study = analysis.study
    arms = list(study.arms[1:])
    parts = [
        {
            "covariate": np.repeat(labels(balance.names), len(arms)),
            "group": labels(arms * len(balance.names)),
            **arm_columns(balance, analysis.weights is not None),
        }
        for balance in map(analysis.balance_in, study.groups)
    ]
    return _stacked(study, parts)


def ess_table(analysis: Analysis) -> pd.DataFrame:
    """A row of effective sizes for each block of the target and group of source rows."""
    study = analysis.study
    groups = labels([label for label, _ in source_groups(study)])
    parts = [{"group": groups, **analysis.sizes(g).columns()} for g in study.groups]
    return _without_repeats(study, _stacked(study, parts))


def heterogeneity_table(estimates: Estimates, across: str | None) -> pd.DataFrame:
    """Wald's tests across the axis named ``across``, or the first that can be tested."""
    layout = estimates.contrasts.layout
    axis = next((a for a in tested_axes(layout) if across in (None, a.name)), None)
    if axis is None:
        raise TransportError(
            "A test of equal effects needs two or more subgroups or trials. Pass "
            + ("by= or trials=." if across is None else f"by={across!r} to the fit.")
        )
    tests = list(equal_effects(estimates, axis))
    columns = {
        "term": ["mean" if t.reference < 0 else estimates.contrasts.scale for t in tests],
        "treatment": [layout.arms[t.arm] for t in tests],
        "reference": [None if t.reference < 0 else layout.arms[t.reference] for t in tests],
        **{name: [getattr(t, name) for t in tests] for name in ("statistic", "df", "p_value")},
    }
    return frame([a for a in layout.axes if a != axis], [t.labels for t in tests], columns)


def mean_index(layout: Layout) -> pd.Index:
    """The labels of the means."""
    if not layout.axes:
        return pd.Index(layout.arms, name="treatment", tupleize_cols=False)
    levels = [(*label, arm) for label in layout.labels for arm in layout.arms]
    return pd.MultiIndex.from_tuples(levels, names=[*(a.name for a in layout.axes), "treatment"])


def influence_table(study: Study, layout: Layout, values: Array) -> pd.DataFrame:
    """Influence values of shape (means, study's rows), as a frame on the caller's index."""
    origin, table_rows = study.origin, values[:, study.n :]
    per_row = values[:, : study.n] / np.sqrt(
        1 if study.sampling.copies is None else study.sampling.copies
    )
    spread = np.hstack([origin.spread(per_row, study.rows.everyone, 0.0), table_rows])
    if study.target.error_rows:
        origin = replace(origin, indexes=(*origin.indexes, pd.RangeIndex(table_rows.shape[1])))
    return pd.DataFrame(spread.T, index=origin.index, columns=mean_index(layout))
