"""Sensitivity analysis: what if trial and target differ in ways that were not measured?"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.sensitivity import (
    LeftOut,
    Scenario,
    TippingPoint,
    leave_one_out,
    null_value,
    shifted_estimates,
    tipping_points,
)
from pdtransport.errors import TransportError
from pdtransport.estimators.shifts import Shift
from pdtransport.inference.estimates import Estimates
from pdtransport.notes import Notes
from pdtransport.report import frames
from pdtransport.report.plots.sensitivity import effect_rows, sensitivity_curve
from pdtransport.request.checks import as_several, check_whole, is_number
from pdtransport.results.storage import saved
from pdtransport.study.reading.arms import find_arm

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Amounts: TypeAlias = float | Iterable[float] | Mapping[Any, float | Iterable[float]] | None
_MOST_SCENARIOS = 10_000  # each has its own inference


class Sensitivity:
    """Estimates when non-participants' outcomes differ from those of participants like them.

    A shift is added, under one arm, to their conditional mean, log odds, log rate or log hazard,
    according to the outcome. Made by ``Result.sensitivity``.
    """

    def __init__(self, analysis: Analysis, shift: Amounts) -> None:
        self._analysis = analysis
        if analysis.trial_axis:
            raise TransportError(
                "sensitivity shifts one trial's target, and this result has several. Ask one of "
                "result.trials, such as result.trials['pooled']."
            )
        if not len(analysis.estimates.values):
            raise TransportError(
                "A single arm has no hazard ratio to shift. Estimate its survival at some times."
            )
        kind_shift = self._shift
        if not analysis.request.design.transports:
            raise TransportError(
                "sensitivity shifts the outcomes of non-participants, and this target has none."
            )
        for _, part in analysis.parts("imputation"):
            kind_shift.check(part.models, part.estimates.means)
        self._grid = self._scenarios(shift)
        self._table = self._evaluate_grid()

    @cached_property
    def _shift(self) -> Shift:
        return self._analysis.kind.shift()

    def _scenarios(self, shift: Amounts) -> list[Scenario]:
        """The caller's ``shift`` as scenarios, each with a shift for every arm."""
        arms = self._analysis.study.arms
        if shift is None:
            shift = self._shift.unit * np.arange(-10, 11) / 10  # from -1 to 1 unit, in tenths
        if not isinstance(shift, Mapping):
            if len(arms) == 1:
                return [(value,) for value in self._values(shift)]
            return [(0.0, *[value] * (len(arms) - 1)) for value in self._values(shift)]
        by_arm = {find_arm("shift", arm, arms): self._values(v) for arm, v in shift.items()}
        check_whole(
            "The number of combinations in shift",
            math.prod(map(len, by_arm.values())),
            1,
            _MOST_SCENARIOS,
        )
        return list(itertools.product(*(by_arm.get(arm, [0.0]) for arm in range(len(arms)))))

    def _values(self, shifts: Any) -> list[float]:
        """One arm's shift or shifts, checked to be finite numbers of a usable size."""
        values = as_several(shifts, _MOST_SCENARIOS)
        if len(values) > _MOST_SCENARIOS:
            raise TransportError(
                f"shift may hold at most {_MOST_SCENARIOS:,} values. Use a coarser grid."
            )
        if not values or not all(map(is_number, values)):
            raise TransportError(f"shift must hold finite numbers, not {shifts!r}.")
        if max(map(abs, values)) > self._shift.limit:
            raise TransportError(
                f"shift is {self._shift.meaning} here; keep its size within {self._shift.limit:g}."
            )
        return [float(value) for value in values]

    def _evaluate_grid(self) -> pd.DataFrame:
        """The tidy frame of every scenario. Those that fail are left out with a warning."""
        analysis = self._analysis
        results = shifted_estimates(analysis, self._grid)
        estimated = [
            (shifts, result)
            for shifts, result in zip(self._grid, results, strict=True)
            if isinstance(result, Estimates)
        ]
        if failures := [result for result in results if isinstance(result, TransportError)]:
            if not estimated:
                raise failures[0]
            notes = Notes()
            notes.warn(
                "shifts_left_out",
                "{failed} of {total} shifts are left out. {reason}",
                failed=len(failures),
                total=len(results),
                reason=str(failures[0]),
            )
            notes.emit()
        table = frames.estimate_table([(analysis.request.label, r) for _, r in estimated])
        contrasts = analysis.estimates.contrasts
        arm_of_row = contrasts.rows.arm
        after_labels = len(contrasts.layout.axes)
        by_arm = np.array([shifts for shifts, _ in estimated])  # (scenarios, arms)
        of_reference = by_arm[:, 0] if by_arm.shape[1] > 1 else np.full(len(by_arm), np.nan)
        table.insert(after_labels, "shift_reference", np.repeat(of_reference, len(arm_of_row)))
        table.insert(after_labels, "shift_treatment", by_arm[:, arm_of_row].ravel())
        return table

    def tidy(self) -> pd.DataFrame:
        """The arms' means and their contrasts under each scenario.

        Returns
        -------
        pandas.DataFrame
            ``shift_treatment``, the shift of the row's own arm; ``shift_reference``, that of the
            reference arm; and then the columns of ``Result.tidy``.
        """
        return self._table.copy()

    def tipping_point(self, null: float | None = None) -> pd.DataFrame:
        """The shift in one arm, with the others unshifted, at which the conclusion changes.

        At ``interval_tips`` the nearer end of the interval reaches no effect, and at
        ``estimate_tips`` the estimate does. NaN means that no shift gets there.

        Parameters
        ----------
        null
            The value to reach in place of no effect, on the result's scale: a margin, or the
            benchmark that a single arm needs.

        Returns
        -------
        pandas.DataFrame
            A row for each contrast and ``shifted`` arm, with those two shifts.
        """
        return self._frame(tipping_points(self._analysis, null), TippingPoint._fields[1:])

    def leave_one_out(self) -> pd.DataFrame:
        """A yardstick: the effect with each measured covariate left out of the models.

        ``change`` is that effect minus the reported one, and ``equivalent_shift`` is the shift in
        the treated arm that moves the reported effect as far. If the tipping point is smaller, one
        unmeasured covariate like this one could change the conclusion.

        Returns
        -------
        pandas.DataFrame
            A row for each ``covariate`` and contrast.
        """
        return self._frame(leave_one_out(self._analysis), LeftOut._fields[1:])

    def plot(self, *, ax: Axes | None = None, null: float | None = None) -> Axes:
        """The effect and its interval against the shift, with a mark where the conclusion tips.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure is made.
        null
            The value to reach in place of no effect: a margin, or a single arm's benchmark.
            Without it, a single arm's plot has no mark.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if null is not None:
            null = null_value(self._analysis, null)
        return sensitivity_curve(self._analysis, self._table, null, ax)

    def __repr__(self) -> str:
        effects = effect_rows(self._analysis, self._table).drop(columns=["estimator", "p_value"])
        return (
            f"{effects.to_string(index=False)}\n"
            f"A shift adds to non-participants' {self._shift.words}.\n"
            "See also tipping_point() and leave_one_out()."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduced(self, self._analysis, grid=self._grid, table=self._table)

    def __setstate__(self, state: Any) -> None:
        parts = saved.opened(state)
        self._analysis = parts["analysis"]
        self._grid = parts["grid"]
        self._table = parts["table"]

    def _frame(
        self, records: Iterable[TippingPoint | LeftOut], names: tuple[str, ...]
    ) -> pd.DataFrame:
        """The records' named fields, behind the labels of their contrasts."""
        records = list(records)
        rows = [record.row for record in records]
        arms = self._analysis.study.arms
        contrasts = self._analysis.estimates.contrasts
        columns = {
            "treatment": [arms[contrasts.rows.arm[row]] for row in rows],
            "reference": [arms[0] if len(arms) > 1 else None] * len(rows),
            **{name: [getattr(record, name) for record in records] for name in names},
        }
        return frames.for_rows(contrasts, rows, columns)
