"""The scales on which a probability is moved, as operations on quantities."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pdtransport.arrays import Array, expit, logit
from pdtransport.engine.quantity import Quantity

_EDGE = 1e-13  # a probability of 0 or 1 is taken as this far inside, so that its link is finite


def logit_of(p: Quantity) -> Quantity:
    """log(p / (1 - p))"""
    return _linked(p, logit, lambda x, _: 1 / (x * (1 - x)))


def expit_of(eta: Quantity) -> Quantity:
    """1 / (1 + exp(-eta))"""
    return eta.apply(expit, lambda _, p: p * (1 - p))


def cloglog_of(p: Quantity) -> Quantity:
    """log(-log(1 - p)), which for a risk is the log of its cumulative hazard."""
    return _linked(p, lambda x: np.log(-np.log1p(-x)), lambda x, eta: np.exp(-eta) / (1 - x))


def inverse_cloglog_of(eta: Quantity) -> Quantity:
    """1 - exp(-exp(eta))"""
    return eta.apply(lambda x: -np.expm1(-np.exp(x)), lambda x, p: np.exp(x) * (1 - p))


def _linked(
    p: Quantity, link: Callable[[Array], Array], slope: Callable[[Array, Array], Array]
) -> Quantity:
    """The ``link`` of p. A p of 0 or 1 is taken as just inside, where its derivative is 0."""
    inside = p.apply(lambda x: np.clip(x, _EDGE, 1 - _EDGE), np.equal)
    return inside.apply(link, slope)
