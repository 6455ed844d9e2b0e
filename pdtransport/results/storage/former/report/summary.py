"""``pdtransport.report.summary``, as the pickles of 0.1.0 name it."""

from pdtransport.results.summary import Summary

__all__ = ["Summary"]
