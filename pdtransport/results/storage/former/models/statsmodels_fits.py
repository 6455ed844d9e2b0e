"""``pdtransport.models.statsmodels_fits``, as the pickles of 0.2.0 name it."""

from pdtransport.models.export.statsmodels_fits import (
    CoxFit,
    GLMFit,
    MultinomialFit,
    WeightedMNLogit,
    WeightedPHReg,
)

__all__ = ["CoxFit", "GLMFit", "MultinomialFit", "WeightedMNLogit", "WeightedPHReg"]
