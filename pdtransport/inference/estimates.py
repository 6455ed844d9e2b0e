"""One estimator's results, and Wald inference from their covariance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdtransport.arrays import Array
from pdtransport.inference.contrasts import Contrasts


@dataclass(frozen=True)
class Estimates:
    """The rows of ``contrasts`` on the working scale."""

    contrasts: Contrasts
    values: Array
    covariance: Array
    level: float
    df: Array | None = None  # of t quantiles; None for normal ones
    bounds: Array | None = None  # (2, rows), where the interval is not Wald's
    failed: int = 0  # bootstrap replicates

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    @property
    def means(self) -> Array:
        return self.values[~self.contrasts.is_contrast]

    @property
    def vcov(self) -> Array:
        """Of the means."""
        rows = ~self.contrasts.is_contrast
        return self.covariance[np.ix_(rows, rows)]

    @property
    def interval(self) -> Array:
        if self.bounds is not None:
            return self.bounds
        from scipy.special import ndtri, stdtrit

        upper = (1 + self.level) / 2
        quantile = ndtri(upper) if self.df is None else stdtrit(self.df, upper)
        return self.values + np.array([[-1], [1]]) * quantile * self.std_errors

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The tidy columns, on the natural scale."""
        from scipy.special import ndtr, stdtr

        with np.errstate(all="ignore"):
            z = -np.abs(np.where(self.values == 0, 0, self.values / self.std_errors))
            estimate = self.contrasts.natural(self.values)
            low, high = self.contrasts.natural(self.interval)
        return {
            "estimate": estimate,
            "std_error": self.std_errors * self.contrasts.stretch(estimate),
            "conf_low": low,
            "conf_high": high,
            "p_value": 2 * (ndtr(z) if self.df is None else stdtr(self.df, z)),
        }
