"""``pdtransport.published``, as the pickles of 0.2.0 name it."""

from pdtransport.request.published import Published, PublishedArms, PublishedRows

__all__ = ["Published", "PublishedArms", "PublishedRows"]
