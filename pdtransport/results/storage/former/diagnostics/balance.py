"""``pdtransport.diagnostics.balance``, as the pickles of 0.1.0 name it."""

from pdtransport.analysis.diagnostics.balance import Balance

__all__ = ["Balance"]
