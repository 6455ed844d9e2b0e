"""The love plot: each covariate's standardized mean difference, before and after weighting."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.between_arms import arm_smds, compares_arms
from pdtransport.analysis.diagnostics.positivity import IMBALANCE
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.formulas.formula import variable_names
from pdtransport.report import prose
from pdtransport.report.plots import canvas
from pdtransport.study.matrices.variables import Categories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Between: TypeAlias = Literal["target", "arms"]

_PLOT = 5.8  # inches, without the rows' labels


class _Differences(NamedTuple):
    """The SMDs to draw, as (series, rows of the balance table), and what they are measured from."""

    series: list[str]
    before: Array
    after: Array  # NaN without weights
    against: str


def _from_target(analysis: Analysis) -> _Differences:
    """Each arm that is adjusted, against the target."""
    balance, study = analysis.balance, analysis.study
    arms = study.adjusted_arms
    names = [prose.arm_title(analysis, study.arms[arm]) for arm in arms]
    return _Differences(
        names, balance.smd_before[1:][arms], balance.smd_after[1:][arms], "from the target"
    )


def _between_arms(analysis: Analysis) -> _Differences:
    """Each other arm against the reference arm, as in ``balance(between="arms")``."""
    balance = analysis.balance
    reference, *others = (prose.arm_header(analysis, arm) for arm in analysis.study.arms)
    return _Differences(
        [f"{name} vs {reference}" for name in others],
        arm_smds(balance, balance.mean_before),
        arm_smds(balance, balance.mean_after),
        "between the arms",
    )


def _rows_by_covariate(analysis: Analysis) -> Iterator[tuple[str, list[int]]]:
    """Each covariate's name and its rows of the balance table.

    Of two levels only the second is given, since the first is its mirror image.
    """
    study = analysis.study
    row_of = {name: row for row, name in enumerate(analysis.balance.names)}
    for covariate in (*study.covariates, *study.described):
        names = [covariate.name]
        if isinstance(covariate, Categories):
            names = [f"{covariate.name}: {level}" for level in covariate.levels]
        rows = [row_of.pop(name) for name in names if name in row_of]
        if rows:
            yield covariate.name, rows[1:] if len(rows) == 2 else rows
    yield from ((name, [row]) for name, row in row_of.items())


def _shown_rows(analysis: Analysis, before: Array) -> list[int]:
    """The rows to draw: the least balanced covariate first, with a factor's levels in their order.

    A binary column that the models have in two forms, such as sex and C(sex), is drawn once.
    """
    sizes = np.nan_to_num(np.abs(before))
    covariates: list[list[int]] = []
    rows_of_columns: dict[frozenset[str], list[int]] = {}
    for name, rows in _rows_by_covariate(analysis):
        if len(rows) == 1:
            earlier = rows_of_columns.setdefault(frozenset(variable_names(name) or [name]), [])
            if any(np.allclose(sizes[:, row], sizes[:, rows[0]]) for row in earlier):
                continue
            earlier.append(rows[0])
        covariates.append(rows)
    covariates.sort(key=lambda rows: -sizes[:, rows].max())
    return [row for rows in covariates for row in rows]


def love(analysis: Analysis, ax: Axes | None, between: Between | None = None) -> Axes:
    """Each arm's standardized mean differences: hollow before weighting, filled after."""
    names = analysis.balance.names
    if not names:
        raise TransportError("The models have no covariates, so there is no balance to plot.")
    measured = _between_arms if compares_arms(analysis.request, between) else _from_target
    series, before, after, against = measured(analysis)
    rows = _shown_rows(analysis, before)
    crowded = len(rows) > canvas.CROWDED
    row_height = (0.16 if crowded else 0.28) + 0.05 * (len(series) - 1)
    labels = [prose.covariate(analysis, names[row]) for row in rows]
    ax = canvas.axes(ax, 1.5 + len(rows) * row_height, _PLOT + canvas.label_room(labels))
    ax.locator_params(axis="x", nbins=7)
    ax.axvspan(-IMBALANCE, IMBALANCE, color="#eeeeee", zorder=0)
    ax.axvline(0, color=canvas.GREY, linewidth=0.8)
    ax.grid(axis="y", color="#dddddd", linewidth=0.5)
    keys: list[Any] = []
    for i, name in enumerate(series):
        y = np.arange(len(rows)) + (i - (len(series) - 1) / 2) * 0.5 / len(series)
        for when, smd, fill in (("before", before, "white"), ("after", after, canvas.colour(i))):
            if not np.isnan(smd).all():
                keys += ax.plot(
                    smd[i, rows],
                    y,
                    canvas.marker(i),
                    color=canvas.colour(i),
                    markerfacecolor=fill,
                    markersize=4 if crowded else 6,
                    label=f"{name}, {when} weighting",
                )
    canvas.label_rows(ax, labels)
    for place in np.flatnonzero(np.isinf(before[:, rows]).any(axis=0)):  # no point can show it
        canvas.write(ax, "No overlap", (1, place), ("axes fraction", "data"), ha="right")
    if len(series) > 2:  # two entries for each would crowd out the plot
        keys = [
            canvas.key(name, canvas.marker(i), canvas.colour(i), canvas.colour(i))
            for i, name in enumerate(series)
        ]
        keys.append(canvas.key("Before weighting", "o", canvas.GREY, "white"))
        keys.append(canvas.key("After weighting", "o", canvas.GREY, canvas.GREY))
    xlabel = f"Standardized mean difference {against} (band: \u00b1{IMBALANCE})"
    return canvas.finish(ax, xlabel, keys=keys)
