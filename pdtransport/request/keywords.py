"""The keywords of each of the accessor's methods, as editors and type checkers read them.

This file says which methods take an option, which of them require it, and what a caller may write.
``declarations.py`` gives each option its default, help and check. None asks for the default.
"""

# No postponed annotations here: they would hide Required from the running program.
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Literal, Required, SupportsFloat, TypedDict

from pdtransport.request.options import Bootstrap, Impute, Subsample, Survey, Wild
from pdtransport.request.vocabulary import (
    FamilyName,
    FamilyObject,
    FormulaLike,
    MeasureName,
    MissingName,
    RateName,
    ScaleName,
    TiesName,
    VarianceName,
    WeightingName,
)


class CommonKeywords(TypedDict, total=False):
    """What every method takes: how the rows are read, chosen and weighted."""

    eligible: str | None
    trim: float | Literal["range"] | None
    treatment_prob: float | str | Mapping[Any, float | str] | None
    reference: Hashable | None
    weights: str | None
    survey: Survey | None
    counts: str | None
    missing: MissingName | Impute | None
    describe: Iterable[str] | None
    truncate: float | None
    weighting: WeightingName | None
    by: str | None
    functions: Mapping[str, Callable[..., Any]] | None


class EffectKeywords(CommonKeywords, total=False):
    """What every method that has an outcome takes, which is all but ``weights``."""

    outcome: Required[FormulaLike]
    times: SupportsFloat | Iterable[SupportsFloat] | None
    measure: MeasureName | RateName | None
    ties: TiesName | None
    cause: SupportsFloat | str | None
    censoring: FormulaLike | None
    family: FamilyName | FamilyObject | None
    scale: ScaleName | None
    variance: VarianceName | Bootstrap | Wild | None
    level: float | None
    cluster: str | None
    observed: FormulaLike | None
    learners: Mapping[str, Any] | None
    folds: int | None
    seed: int | None


class TargetKeywords(CommonKeywords, total=False):
    """What every method that carries a trial to a target takes; all that ``weights`` takes."""

    participation: FormulaLike | None
    treatment: FormulaLike | None
    population: object  # a frame of any of several libraries, or Moments
    population_size: SupportsFloat | None
    trials: str | None
    subsample: Subsample[FormulaLike] | None
    participation_prob: str | None


class TransportKeywords(EffectKeywords, TargetKeywords, total=False):
    """The keywords of ``om``, ``iow``, ``ipsw``, ``dr`` and ``tmle``."""


class StratifiedKeywords(TransportKeywords, total=False):
    """The keywords of ``stratified``."""

    strata: int | None


class OneStudyKeywords(EffectKeywords, total=False):
    """The keywords of ``atc``, ``ate`` and ``ato``, which analyse one observational study."""

    treatment: Required[FormulaLike]


class TreatedKeywords(OneStudyKeywords, total=False):
    """The keywords of ``att``."""

    focal: Hashable | None
