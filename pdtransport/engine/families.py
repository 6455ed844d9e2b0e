"""Each family's loss and its first two derivatives with respect to the linear predictors.

Linear predictors have the shape (replicates, predictors, rows); only the multinomial has more than
one. The three usual families are written out, because they run in the solver's inner loop and
importing statsmodels takes longer than most analyses. Any other family is statsmodels' own.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from pdtransport.arrays import Array, expit, logit, row_dot


class LossTerms(NamedTuple):
    loss: Array  # minus the log-likelihood, up to a constant
    score: Array  # minus its derivative, (replicates, predictors, rows)
    curvature: Array  # its second derivative, (replicates, predictors, predictors, rows)
    expected: Array | None = None  # the curvature's expectation, where the two differ


class Family(ABC):
    name: str
    predictors = 1
    canonical = True
    linear = False  # one Newton step solves it
    separable = True  # its coefficients can run to infinity while its means have a limit
    support = (-np.inf, np.inf)
    statsmodels: Any = None

    @abstractmethod
    def link(self, mean: Array) -> Array: ...

    @abstractmethod
    def mean(self, eta: Array, level: int) -> Array: ...

    @abstractmethod
    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        """The derivative of ``mean`` with respect to each linear predictor."""

    @abstractmethod
    def terms(self, eta: Array, y: Array) -> LossTerms:
        """The loss and its derivatives for each row. ``eta`` may be overwritten."""

    def unit(self, y: Array) -> float:
        """The size of a large change in the linear predictor."""
        return 1.0

    def start(self, y: Array, w: Array) -> Array:
        """The linear predictors of the model without covariates."""
        low, high = self.support
        return self.link(np.clip(row_dot(w, y[0])[:, 0] / w.sum(), low + 1e-12, high - 1e-12))


class Gaussian(Family):
    name, linear, separable = "linear", True, False

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, eta: Array, level: int) -> Array:
        return eta[:, 0]

    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        return np.ones((1, 1, 1))

    def terms(self, eta: Array, y: Array) -> LossTerms:
        residual = y - eta
        return LossTerms(0.5 * residual[:, 0] ** 2, residual, np.ones((1, 1, 1, 1)))


class Logistic(Family):
    name, support = "logistic", (0.0, 1.0)

    def link(self, mean: Array) -> Array:
        return logit(mean)

    def mean(self, eta: Array, level: int) -> Array:
        return expit(eta[:, 0] if level else -eta[:, 0])

    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        return (mean * (1 - mean if level else mean - 1))[:, None]

    def terms(self, eta: Array, y: Array) -> LossTerms:
        # In place, since this is where most of the time goes.
        excess = np.maximum(eta - 700, 0) if np.fmax.reduce(eta, axis=None) > 700 else None
        odds = np.exp(eta if excess is None else np.minimum(eta, 700))
        denominator = odds + 1
        loss = np.log(denominator)
        if excess is not None:  # beyond which exp overflows
            loss += excess
        loss -= np.multiply(eta, y, out=eta)
        p = np.divide(odds, denominator, out=odds)
        variance = np.divide(p, denominator, out=denominator)
        return LossTerms(loss[:, 0], np.subtract(y, p, out=p), variance[:, None])


class Poisson(Family):
    name, support = "Poisson", (0.0, np.inf)

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, eta: Array, level: int) -> Array:
        return np.exp(eta[:, 0])

    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        return mean[:, None]

    def terms(self, eta: Array, y: Array) -> LossTerms:
        mean = np.exp(eta)
        return LossTerms((mean - y * eta)[:, 0], y - mean, mean[:, None])


class Multinomial(Family):
    """Level 0 is the baseline; the response has an indicator for each other level."""

    name, support = "multinomial logistic", (0.0, 1.0)

    def __init__(self, levels: int) -> None:
        self.predictors = levels - 1

    def link(self, mean: Array) -> Array:
        return np.log(mean / (1 - mean.sum()))

    def _shares(self, eta: Array) -> tuple[Array, Array]:
        """The probabilities of levels 1 and up, and minus the log probability of level 0."""
        top = np.maximum(eta.max(axis=1, keepdims=True), 0)
        log_sum = top + np.log(np.exp(-top) + np.exp(eta - top).sum(axis=1, keepdims=True))
        return np.exp(eta - log_sum), log_sum[:, 0]

    def mean(self, eta: Array, level: int) -> Array:
        shares, log_sum = self._shares(eta)
        return shares[:, level - 1] if level else np.exp(-log_sum)

    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        own = np.arange(1, self.predictors + 1)[:, None] == level
        return mean[:, None] * (own - self._shares(eta)[0])

    def terms(self, eta: Array, y: Array) -> LossTerms:
        p, log_sum = self._shares(eta)
        curvature = p[:, :, None] * (np.eye(self.predictors)[:, :, None] - p[:, None])
        return LossTerms(log_sum - (y * eta).sum(axis=1), y - p, curvature)


class FromStatsmodels(Family):
    """Any other family and link. The sandwich uses the observed curvature, as it must."""

    def __init__(self, family: Any) -> None:
        from statsmodels.genmod import families

        self.statsmodels = family
        self.name = f"{type(family).__name__} with {type(family.link).__name__.lower()} link"
        self.separable = not isinstance(family.link, families.links.Power)
        if isinstance(family, families.Binomial):
            self.support = (0.0, 1.0)
        elif isinstance(family, families.Gamma | families.InverseGaussian):
            self.support = (np.finfo(float).tiny, np.inf)
        elif not isinstance(family, families.Gaussian):
            self.support = (0.0, np.inf)
        means = np.array([0.2, 0.7])
        ratio = family.link.deriv(means) * family.variance(means)
        self.canonical = bool(np.isclose(ratio[0], ratio[1], rtol=1e-9))

    def link(self, mean: Array) -> Array:
        return self.statsmodels.link(mean)

    def unit(self, y: Array) -> float:
        return 1.0 if self.separable else float(abs(self.link(np.abs(y).mean())))

    def mean(self, eta: Array, level: int) -> Array:
        return self.statsmodels.link.inverse(eta[:, 0])

    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        return self.statsmodels.link.inverse_deriv(eta)

    def terms(self, eta: Array, y: Array) -> LossTerms:
        family, shape = self.statsmodels, eta.shape
        eta, y = eta.ravel(), np.broadcast_to(y, shape).ravel()
        with np.errstate(all="ignore"):  # a trial step may leave the family's support
            mean, slope = family.link.inverse(eta), family.link.inverse_deriv(eta)
            variance = family.variance(mean)
            ratio = slope / variance
            bend = family.link.inverse_deriv2(eta) / variance
            bend = bend - ratio**2 * family.variance.deriv(mean)
            loss = 0.5 * family.resid_dev(y, mean) ** 2
        loss = np.where((mean < self.support[0]) | (mean > self.support[1]), np.inf, loss)
        expected = slope * ratio
        return LossTerms(
            loss.reshape(shape)[:, 0],
            ((y - mean) * ratio).reshape(shape),
            (expected - (y - mean) * bend).reshape(shape)[:, None],
            expected.reshape(shape)[:, None],
        )
