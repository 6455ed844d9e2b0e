"""``pdtransport.options``, as the pickles of 0.1.0 and 0.2.0 name it."""

from pdtransport.request.options import Bootstrap, Impute, Moments, Subsample, Survey, Wild

__all__ = ["Bootstrap", "Impute", "Moments", "Subsample", "Survey", "Wild"]
