"""``pdtransport.models.families``, as the pickles of 0.1.0 name it."""

from pdtransport.results.storage.format_1 import Relic

FromStatsmodels = Gaussian = Logistic = Poisson = Relic
