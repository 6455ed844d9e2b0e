"""The trial showed this effect; what would it be in our population?

Importing the package adds the accessor ``df.transport``. See ``Transport`` for its methods.
"""

from pdtransport.accessor import Transport
from pdtransport.arrays import reuse_memory as _reuse_memory
from pdtransport.combined import Combined, combine
from pdtransport.errors import TransportError, TransportWarning
from pdtransport.indirect import Indirect
from pdtransport.options import Bootstrap, Impute, Moments, Subsample, Survey, Wild
from pdtransport.published import Published
from pdtransport.result import Result, WeightsResult, pool
from pdtransport.sensitivity import Sensitivity
from pdtransport.storage.legacy import keep_old_names as _keep_old_names
from pdtransport.storage.saved import _blank  # noqa: F401 - the name that saved results look for
from pdtransport.summary import Summary, SummaryTable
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

_keep_old_names(globals())
_reuse_memory()
