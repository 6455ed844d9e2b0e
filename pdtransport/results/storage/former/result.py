"""``pdtransport.result``, as the pickles of 0.1.0 name it."""

from pdtransport.results.result import Result
from pdtransport.results.weights import WeightsResult

__all__ = ["Result", "WeightsResult"]
