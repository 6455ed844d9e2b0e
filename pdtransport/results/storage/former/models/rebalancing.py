"""``pdtransport.models.rebalancing``, as the pickles of 0.2.0 name it."""

from pdtransport.models.learners.rebalancing import OddsCorrected

__all__ = ["OddsCorrected"]
