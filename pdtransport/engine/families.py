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

_LARGEST_EXPONENT = 700  # exp overflows a little beyond it
_START_MARGIN = 1e-12  # keeps a starting mean inside its support, where its link is finite


class LossTerms(NamedTuple):
    """Each row's unweighted loss, and its derivatives with respect to the linear predictors."""

    loss: Array  # minus the log-likelihood, up to a constant, (replicates, rows)
    score: Array  # minus its derivative, (replicates, predictors, rows)
    curvature: Array  # its second derivative, (replicates, predictors, predictors, rows)
    expected: Array | None = None  # the curvature's expectation, where the two differ


class Family(ABC):
    """A generalized linear model's link and loss, as functions of the linear predictors eta."""

    name: str
    predictors = 1  # linear predictors for each row
    canonical = True  # its score is proportional to y - mean
    linear = False  # one Newton step solves it
    separable = True  # its coefficients can run to infinity while its means have a limit
    support = (-np.inf, np.inf)  # of the mean
    statsmodels: Any = None  # the statsmodels family that it wraps, if any

    @abstractmethod
    def link(self, mean: Array) -> Array:
        """The linear predictors that give this mean."""

    @abstractmethod
    def mean(self, eta: Array, level: int) -> Array:
        """The mean, or for categories the probability of ``level``; (replicates, rows)."""

    @abstractmethod
    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        """The derivative of ``mean`` with respect to each linear predictor."""

    @abstractmethod
    def terms(self, eta: Array, y: Array) -> LossTerms:
        """The loss and its derivatives for each row. ``eta`` may be overwritten."""

    def unit(self, y: Array) -> float:
        """A large change in the linear predictor: 1, unless the link keeps the units of y."""
        return 1.0

    def start(self, y: Array, w: Array) -> Array:
        """The linear predictors of the model without covariates."""
        low, high = self.support
        return self.link(
            np.clip(row_dot(w, y[0])[:, 0] / w.sum(), low + _START_MARGIN, high - _START_MARGIN)
        )


class Gaussian(Family):
    """Least squares: the mean is eta, and the loss (y - eta)^2 / 2."""

    name = "linear"
    linear = True
    separable = False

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
    """The mean is 1 / (1 + exp(-eta)), and the loss log(1 + exp(eta)) - y eta."""

    name = "logistic"
    support = (0.0, 1.0)

    def link(self, mean: Array) -> Array:
        return logit(mean)

    def mean(self, eta: Array, level: int) -> Array:
        return expit(eta[:, 0] if level else -eta[:, 0])

    def slope(self, eta: Array, mean: Array, level: int) -> Array:
        return (mean * (1 - mean if level else mean - 1))[:, None]

    def terms(self, eta: Array, y: Array) -> LossTerms:
        # In place, since this is where most of the time goes.
        overflows = np.fmax.reduce(eta, axis=None) > _LARGEST_EXPONENT
        odds = np.exp(np.minimum(eta, _LARGEST_EXPONENT) if overflows else eta)
        denominator = odds + 1
        loss = np.log(denominator)
        if overflows:
            loss += np.maximum(eta - _LARGEST_EXPONENT, 0)
        loss -= np.multiply(eta, y, out=eta)
        p = np.divide(odds, denominator, out=odds)
        variance = np.divide(p, denominator, out=denominator)
        return LossTerms(loss[:, 0], np.subtract(y, p, out=p), variance[:, None])


class Poisson(Family):
    """The mean is exp(eta), and the loss exp(eta) - y eta."""

    name = "Poisson"
    support = (0.0, np.inf)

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
    """Level l has the probability exp(eta_l) / (1 + sum(exp(eta))), and level 0 what is left.

    The response has an indicator for each level but 0. The loss is
    log(1 + sum(exp(eta))) - sum(y eta).
    """

    name = "multinomial logistic"
    support = (0.0, 1.0)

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
        is_level = np.arange(1, self.predictors + 1)[:, None] == level
        return mean[:, None] * (is_level - self._shares(eta)[0])

    def terms(self, eta: Array, y: Array) -> LossTerms:
        p, log_sum = self._shares(eta)
        curvature = p[:, :, None] * (np.eye(self.predictors)[:, :, None] - p[:, None])
        return LossTerms(log_sum - (y * eta).sum(axis=1), y - p, curvature)


class FromStatsmodels(Family):
    """A statsmodels family with any link. The loss is half the deviance.

    With m' the mean's slope in eta and V its variance function, the score is (y - mean) m' / V. The
    curvature is the observed one, as the sandwich needs: m'^2 / V - (y - mean) (m' / V)'.
    """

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
        means = np.array([0.2, 0.7])  # a link is canonical if link'(mean) V(mean) is constant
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
        family = self.statsmodels
        shape = eta.shape
        eta, y = eta.ravel(), np.broadcast_to(y, shape).ravel()
        with np.errstate(all="ignore"):  # a trial step may leave the family's support
            mean, slope = family.link.inverse(eta), family.link.inverse_deriv(eta)
            variance = family.variance(mean)
            ratio = slope / variance  # m' / V
            ratio_slope = family.link.inverse_deriv2(eta) / variance
            ratio_slope = ratio_slope - ratio**2 * family.variance.deriv(mean)
            loss = 0.5 * family.resid_dev(y, mean) ** 2
        loss = np.where((mean < self.support[0]) | (mean > self.support[1]), np.inf, loss)
        expected = slope * ratio
        return LossTerms(
            loss.reshape(shape)[:, 0],
            ((y - mean) * ratio).reshape(shape),
            (expected - (y - mean) * ratio_slope).reshape(shape)[:, None],
            expected.reshape(shape)[:, None],
        )
