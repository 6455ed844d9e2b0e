"""``pdtransport.sensitivity``, as the pickles of 0.1.0 name it."""

from pdtransport.results.sensitivity import Sensitivity

__all__ = ["Sensitivity"]
