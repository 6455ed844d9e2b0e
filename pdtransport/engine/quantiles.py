"""Weighted quantiles, which are defined in ``pdtransport.arrays``."""

from pdtransport.arrays import first_reaching, interpolated_quantile

__all__ = ["first_reaching", "interpolated_quantile"]
