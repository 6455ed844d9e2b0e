"""``pdtransport.models.new_rows``, as the pickles of 0.2.0 name it."""

from pdtransport.models.export.new_rows import NewRows

__all__ = ["NewRows"]
