"""A labelled set of means with their joint error, from which any contrast follows.

The error takes one of three forms: influence values, bootstrap replicates, or wild perturbations.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.study.axes import Layout
from pdtransport.study.sampling.deviations import Deviations

_NORMAL_IQR = 1.3489795  # the interquartile range of a standard normal
_AT_LEAST_ONE_IN = 10  # replicates must succeed for there to be an interval


@dataclass(frozen=True)
class Means(ABC):
    """The arms' means in every block, (means,), in the order of ``layout``, with their joint error.

    Each subclass holds the error in one form, and turns it into that of any contrasts.
    """

    layout: Layout
    values: Array

    @abstractmethod
    def estimates(self, contrasts: Contrasts, level: float) -> Estimates:
        """The table of some contrasts of the means, with intervals at a confidence level."""


@dataclass(frozen=True)
class Linearized(Means):
    """Means whose error comes from influence values.

    Contrasts with the gradient G have the covariance G V G' (the delta method). A row's effective
    degrees of freedom are Satterthwaite's, 2 (sum u^2)^2 / sum u^4 over its units' pieces u, and at
    most the number that equal units would give.
    """

    deviations: Deviations
    small_sample: bool  # whether intervals take t quantiles

    def estimates(self, contrasts: Contrasts, level: float) -> Estimates:
        gradient = contrasts.gradient(self.values)
        deviations = self.deviations
        df = np.full(len(gradient), np.nan)
        for row in range(len(df)) if self.small_sample else contrasts.effects:
            df[row] = deviations.degrees_of_freedom(gradient[row])
        return Estimates(
            contrasts,
            contrasts.values(self.values),
            gradient @ deviations.covariance @ gradient.T,
            level,
            df if self.small_sample else None,
            effective_df=df,
            unit_df=deviations.design_df(gradient[contrasts.effects]),
        )


@dataclass(frozen=True)
class Resampled(Means):
    """Means whose error comes from the nonparametric bootstrap.

    The covariance is that of the contrasts over the replicates in which all of them are finite. The
    interval is normal, the replicates' percentiles, or basic (2 estimate - percentiles), all on the
    working scale.
    """

    replicates: Array  # (replicates, means), with NaN where one failed
    interval: str  # as in ``Bootstrap``

    def estimates(self, contrasts: Contrasts, level: float) -> Estimates:
        """The table from the replicates that succeeded; an error if under a tenth did."""
        values, draws = contrasts.values(self.values), contrasts.values(self.replicates)
        draws[:, np.isnan(values)] = 0  # a row without an estimate fails no replicate
        draws = draws[np.isfinite(draws).all(axis=1)]
        reps = len(self.replicates)
        failed = reps - len(draws)
        if len(draws) < max(2, reps // _AT_LEAST_ONE_IN):
            raise TransportError(
                f"{failed:,} of {reps:,} bootstrap replicates could not be fitted, usually "
                "because a rare level or event was not drawn. Merge rare levels, or use "
                "variance='small_sample'."
            )
        bounds = None
        if self.interval != "normal":
            bounds = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
            if self.interval == "basic":
                bounds = 2 * values - bounds[::-1]
        centred = draws - draws.mean(axis=0)
        covariance = centred.T @ centred / (len(draws) - 1)
        return Estimates(contrasts, values, covariance, level, bounds=bounds, failed=failed)


@dataclass(frozen=True)
class Perturbed(Means):
    """Means whose error comes from the wild bootstrap.

    The shifts reach the contrasts through their gradient. A standard error is their root mean
    square or, if ``scale`` is "iqr", their interquartile range over a standard normal's.
    """

    shifts: Array  # (replicates, means)
    scale: str  # as in ``Wild``

    def estimates(self, contrasts: Contrasts, level: float) -> Estimates:
        draws = self.shifts @ contrasts.gradient(self.values).T
        covariance = draws.T @ draws / len(draws)
        if self.scale == "iqr":
            lower, upper = np.quantile(draws, [0.25, 0.75], axis=0)
            rms = np.sqrt(np.diag(covariance))
            stretch = (upper - lower) / _NORMAL_IQR / np.where(rms > 0, rms, 1)
            covariance *= np.outer(stretch, stretch)
        return Estimates(contrasts, contrasts.values(self.values), covariance, level)
