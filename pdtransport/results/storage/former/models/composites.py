"""``pdtransport.models.composites``, as the pickles of 0.2.0 name it."""

from pdtransport.models.learners.composites import _blank

__all__ = ["_blank"]
