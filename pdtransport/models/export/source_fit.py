"""The exported participation model of several trials. Saved models name its class."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd


class SourceFit:
    """A multinomial model of the source, with the shapes of a logistic regression's results.

    Coefficients are log odds of a trial against the target, labelled as "trial: term".
    ``multinomial`` is statsmodels' own result, whose level 0 is the target, and it answers for
    whatever is not defined here, such as ``summary`` and ``llf``.
    """

    def __init__(self, multinomial: Any, trials: Sequence[Hashable]) -> None:
        self.multinomial = multinomial
        terms = multinomial.params.index
        self._labels = pd.Index([f"{trial}: {term}" for trial in trials for term in terms])

    def _flat(self, by_trial: Any) -> pd.Series:
        """Values (terms, trials) as one series, trial after trial."""
        return pd.Series(np.asarray(by_trial).ravel(order="F"), self._labels)

    @property
    def params(self) -> pd.Series:
        return self._flat(self.multinomial.params)

    @property
    def bse(self) -> pd.Series:
        return self._flat(self.multinomial.bse)

    @property
    def tvalues(self) -> pd.Series:
        return self._flat(self.multinomial.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        return self._flat(self.multinomial.pvalues)

    @property
    def fittedvalues(self) -> pd.Series:
        """The probability of being in any trial, on the caller's index."""
        return pd.Series(self.predict(), self.multinomial.model.data.row_labels)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of ``params``."""
        return pd.DataFrame(np.asarray(self.multinomial.cov_params()), self._labels, self._labels)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits of ``params``, at the level 1 - ``alpha``."""
        limits = np.asarray(self.multinomial.conf_int(alpha))
        return pd.DataFrame(limits.reshape(-1, 2), self._labels)

    def predict(self, exog: Any = None) -> Any:
        """The probability of being in any trial: for the fit's rows, or a frame of covariates."""
        by_source = self.multinomial.predict(exog)
        if isinstance(by_source, pd.DataFrame):
            return (1 - by_source.iloc[:, 0]).rename(None)
        return 1 - by_source[:, 0]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "multinomial":  # as while it is being unpickled
            raise AttributeError(name)
        return getattr(self.multinomial, name)
