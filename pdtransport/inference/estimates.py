"""One estimator's results, and Wald inference from their covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.contrasts import Contrasts
from pdtransport.request.scales import BOUNDS
from pdtransport.study.axes import Layout

NORMAL_DF = 1e10  # degrees of freedom at which t is the normal
_ROUNDING = 1e-9  # a limit that moves by less than this share of its range was not cut


@dataclass(frozen=True)
class Estimates:
    """One estimator's table of means and contrasts, with their joint error.

    ``contrasts`` says what the rows are. Everything is on the working scale, where a ratio is its
    logarithm, except ``columns``. An interval is Wald's, value +/- quantile * standard error,
    unless ``bounds`` gives it or it is ``transformed``, and it ends where the possible values do.
    A row that cannot be estimated, such as a ratio in a subgroup without events, is NaN.
    """

    contrasts: Contrasts
    values: Array  # (rows,)
    covariance: Array  # (rows, rows)
    level: float | Array  # of the intervals
    df: Array | None = None  # of t quantiles; None for normal ones
    bounds: Array | None = None  # (2, rows), where the interval is not Wald's
    failed: int = 0  # the number of bootstrap replicates that were left out
    effective_df: Array | None = None  # Satterthwaite's, of each contrast, whatever the quantiles
    unit_df: float | None = None  # the design's, where its units are groups of rows
    of_means: Estimates | None = None  # the means' own table, where this one has no such rows
    missing_information: Array | None = None  # its fraction, after imputation
    unit_df_by_trial: tuple[float | None, ...] = ()  # with several; ``unit_df`` is the pooled one's

    @property
    def std_errors(self) -> Array:
        """Each row's standard error on the working scale."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    @property
    def layout(self) -> Layout:
        """The labels of the means behind the table."""
        return (self.of_means or self).contrasts.layout

    @property
    def means(self) -> Array:
        """The arms' means, block after block: (means,)."""
        table = self.of_means or self
        return table.values[~table.contrasts.is_contrast]

    @property
    def vcov(self) -> Array:
        """The covariance of the arms' means: (means, means)."""
        table = self.of_means or self
        rows = ~table.contrasts.is_contrast
        return table.covariance[np.ix_(rows, rows)]

    @property
    def estimable(self) -> list[int]:
        """The rows among ``contrasts.effects`` that have a value."""
        return [row for row in self.contrasts.effects if not np.isnan(self.values[row])]

    @property
    def least_df(self) -> float | None:
        """The effective degrees of freedom of the least well determined contrast."""
        df = self.effective_df
        rows = self.estimable
        return None if df is None or not rows else float(df[rows].min())

    @property
    def most_missing(self) -> float | None:
        """The largest fraction of missing information of any contrast."""
        shares = self.missing_information
        rows = self.estimable
        return None if shares is None or not rows else float(shares[rows].max())

    @cached_property
    def _reach(self) -> Array:
        """The signed distance from each estimate to the ends of Wald's interval: (2, rows)."""
        from scipy.special import ndtri, stdtrit

        upper = (1 + self.level) / 2
        quantile = ndtri(upper) if self.df is None else stdtrit(self.df, upper)
        return np.array([[-1], [1]]) * quantile * self.std_errors

    @property
    def _plain(self) -> Array:
        """The intervals before any is kept in range: (2, rows)."""
        return self.values + self._reach if self.bounds is None else self.bounds

    @cached_property
    def transformed(self) -> Array:
        """The means whose interval is made on another scale, to keep it within their range."""
        if self.contrasts.bounds is None:
            return np.zeros(len(self.values), dtype=bool)
        bounds = BOUNDS[self.contrasts.bounds]
        low, high = self._plain
        most = bounds.most * self._unit
        wanted = (low < 0) | (high > most) | (bounds.always and self.bounds is None)
        return wanted & (self.values > 0) & (self.values < most) & ~self.contrasts.is_contrast

    @property
    def _unit(self) -> Array:
        """What each mean is a share of, for ``Bounds``: 1, or its horizon."""
        most = self.contrasts.possible[1]
        return np.where(np.isinf(most), 1, most)

    @property
    def _uncut(self) -> Array:
        """The intervals, Wald's or ``transformed``, wherever they may reach: (2, rows)."""
        interval = self._plain.copy()
        rows = self.transformed
        if rows.any():
            unit = self._unit[rows]
            shares = self.values[rows] / unit, self._reach[:, rows] / unit
            interval[:, rows] = unit * BOUNDS[str(self.contrasts.bounds)].interval(*shares)
        return interval

    @property
    def interval(self) -> Array:
        """The lower and upper limits on the working scale: (2, rows).

        Leaving out impossible values costs no coverage, and agrees with the p-value. An estimate
        that is itself impossible stays within its interval.
        """
        least, most = self.contrasts.possible
        return np.clip(self._uncut, np.minimum(least, self.values), np.maximum(most, self.values))

    @property
    def cut(self) -> Array:
        """The rows whose interval was ended where the possible values do."""
        return (np.abs(self.interval - self._uncut) > _ROUNDING * self._unit).any(axis=0)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The tidy columns, each (rows,), on the scale reported.

        The standard error is the delta method's, and the p-value is two-sided, against 0 on the
        working scale.
        """
        from scipy.special import ndtr, stdtr

        with np.errstate(all="ignore"):
            z = -np.abs(np.where(self.values == 0, 0, self.values / self.std_errors))
            estimate = self.contrasts.natural(self.values)
            low, high = self.contrasts.natural(self.interval)
        std_error = self.std_errors * self.contrasts.stretch(estimate)
        return {
            "estimate": estimate,
            "std_error": np.where(np.isnan(estimate), np.nan, std_error),
            "conf_low": low,
            "conf_high": high,
            "p_value": 2 * (ndtr(z) if self.df is None else stdtr(self.df, z)),
        }
