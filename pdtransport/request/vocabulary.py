"""The types of what a caller writes: the words that options take, and other libraries' objects.

Those objects are described by what they can do, so that their libraries need not be imported.
"""

from typing import Any, Literal, Protocol, TypeAlias, TypeVar, runtime_checkable

TargetName: TypeAlias = Literal["nonparticipants", "all", "trial"]
EstimatorName: TypeAlias = Literal["om", "ipw1", "ipw2", "dr1", "dr2", "dr3", "tmle"]
ScaleName: TypeAlias = Literal["difference", "ratio", "odds_ratio", "hazard_ratio", "superiority"]
MeasureName: TypeAlias = Literal["survival", "risk", "rmst", "time_lost"]  # of a time to event
RateName: TypeAlias = Literal["standardized_rate"]
TiesName: TypeAlias = Literal["breslow", "efron"]
FamilyName: TypeAlias = Literal["gaussian", "binomial", "poisson", "ordinal"]
VarianceName: TypeAlias = Literal["sandwich", "small_sample", "influence", "bootstrap", "wild"]
WeightingName: TypeAlias = Literal["logistic", "calibration", "maic"]
MissingName: TypeAlias = Literal["raise", "drop", "impute"]


@runtime_checkable
class FormulaObject(Protocol):
    """A ``formulaic.Formula``."""

    def get_model_matrix(self, *args: Any, **kwargs: Any) -> Any: ...


class FamilyObject(Protocol):
    """A family from statsmodels, such as ``Gamma(link=Log())``."""

    def starting_mu(self, y: Any) -> Any: ...


FormulaLike: TypeAlias = str | FormulaObject
# How an option object holds its formulas: as the caller gave them, or, in a request, as text.
FormulaForm = TypeVar("FormulaForm", bound=FormulaLike, covariant=True)
