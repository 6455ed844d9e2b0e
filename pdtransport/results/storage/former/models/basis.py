"""``pdtransport.models.basis``, as the pickles of 0.1.0 name it."""

from pdtransport.results.storage.format_1 import Relic

Basis = Relic
