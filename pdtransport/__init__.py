"""The trial showed this effect; what would it be in our population?

Importing the package adds the accessor ``df.transport``. See ``Transport`` for its methods.
"""

from pdtransport.accessor import Transport
from pdtransport.errors import TransportError, TransportWarning
from pdtransport.request.options import Bootstrap, Impute, Moments, Subsample, Survey, Wild
from pdtransport.request.published import Published
from pdtransport.results.combined import Combined, combine
from pdtransport.results.indirect import Indirect
from pdtransport.results.pooling import pool
from pdtransport.results.result import Result
from pdtransport.results.sensitivity import Sensitivity
from pdtransport.results.storage.former_names import keep_former_names as _keep_former_names
from pdtransport.results.storage.saved import _blank  # noqa: F401 - the name that saved results look for
from pdtransport.results.summary import Summary, SummaryTable
from pdtransport.results.weights import WeightsResult
from pdtransport.version import __version__

__all__ = [
    "Bootstrap",
    "Combined",
    "Impute",
    "Indirect",
    "Moments",
    "Published",
    "Result",
    "Sensitivity",
    "Subsample",
    "Summary",
    "SummaryTable",
    "Survey",
    "Transport",
    "TransportError",
    "TransportWarning",
    "WeightsResult",
    "Wild",
    "__version__",
    "combine",
    "pool",
]

_keep_former_names()
