"""``pdtransport.study.variables``, as the pickles of 0.2.0 name it."""

from pdtransport.study.matrices.variables import Matrix

__all__ = ["Matrix"]
