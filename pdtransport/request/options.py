"""The option objects that a call can take."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeAlias, get_args

import pandas as pd

from pdtransport.errors import TransportError
from pdtransport.request.checks import (
    check_choice,
    check_fraction,
    check_jobs,
    check_names,
    check_seed,
    check_type,
    check_whole,
    is_number,
)
from pdtransport.request.vocabulary import FormulaForm, FormulaLike

# Beyond these, a number is far more likely a slip than a wish to wait for days.
MAX_REPS = 1_000_000
MAX_IMPUTATIONS = 1000
MAX_CYCLES = 1000

_A_FORMULA = "a formula, as a string or a formulaic.Formula"


@dataclass(frozen=True)
class Bootstrap:
    """For ``variance=``: the nonparametric bootstrap, which refits every model in every replicate.

    Parameters
    ----------
    reps
        Number of replicates, at most a million.
    seed
        The same seed gives the same answer for any ``n_jobs`` and any joblib backend.
    interval
        ``"percentile"``, the replicates' quantiles; ``"normal"``, from their standard deviation; or
        ``"basic"``, those quantiles reflected about the estimate.
    n_jobs
        Number of joblib workers; -1 takes every core.
    """

    reps: int = 1000
    seed: int | None = None
    interval: Literal["percentile", "normal", "basic"] = "percentile"
    n_jobs: int = 1

    def __post_init__(self) -> None:
        check_whole("reps", self.reps, 2, MAX_REPS)
        check_seed(self.seed)
        check_choice("interval", self.interval, ("percentile", "normal", "basic"))
        check_jobs(self.n_jobs)


@dataclass(frozen=True)
class Wild:
    """For ``variance=``: the wild bootstrap, which perturbs influence values and refits nothing.

    Parameters
    ----------
    reps
        Number of replicates, at most a million.
    seed
        Seed of the multipliers.
    multiplier
        The distribution of the multipliers: ``"rademacher"``, a random sign, or ``"exponential"``.
    scale
        How replicates give a standard error: ``"iqr"`` (their interquartile range over
        1.3489795) or ``"rms"`` (their root mean square).
    bias_correction
        Subtract the replicates' mean shift from the estimate.
    influence
        ``"sandwich"``, which holds when one model is wrong, or ``"efficient"``, the efficient
        influence function that Matsouaka et al. perturb, which needs both models to be right.
    """

    reps: int = 1000
    seed: int | None = None
    multiplier: Literal["rademacher", "exponential"] = "rademacher"
    scale: Literal["iqr", "rms"] = "iqr"
    bias_correction: bool = False
    influence: Literal["sandwich", "efficient"] = "sandwich"

    def __post_init__(self) -> None:
        check_whole("reps", self.reps, 2, MAX_REPS)
        check_seed(self.seed)
        check_choice("multiplier", self.multiplier, ("rademacher", "exponential"))
        check_choice("scale", self.scale, ("iqr", "rms"))
        check_choice("influence", self.influence, ("sandwich", "efficient"))
        if not isinstance(self.bias_correction, bool):
            raise TransportError("bias_correction must be True or False.")


@dataclass(frozen=True)
class Subsample(Generic[FormulaForm]):
    """For ``subsample=``: some covariates were measured on only a sample of the non-participants.

    Parameters
    ----------
    formula
        ``"D ~ x1"``: who was sampled, and the logistic model of being sampled.
    prob
        The known sampling probability, a number or a column, in place of that model.
    auxiliary
        Terms known for everyone that predict the outcome, such as ``"~ x1"``. The default is
        the right side of ``formula``.
    """

    formula: FormulaForm
    prob: float | str | None = None
    auxiliary: FormulaForm | None = None

    def __post_init__(self) -> None:
        check_type("Subsample's formula", self.formula, FormulaLike, _A_FORMULA)
        check_type("auxiliary", self.auxiliary, FormulaLike | None, _A_FORMULA)
        if self.prob is not None and not isinstance(self.prob, str):
            check_fraction("Subsample's prob", self.prob, allow_one=True)


MarginName: TypeAlias = Literal["normal", "lognormal", "gamma"]
# As ``Moments`` keeps them: one for all pairs of covariates, or some by pair of columns.
Correlations: TypeAlias = float | Mapping[tuple[str, str], float]


@dataclass(frozen=True)
class Moments:
    """For ``population=``: a target that is known only from a published table.

    For example, ``Moments({"age": 61.2, "sex": {"F": 0.4, "M": 0.6}}, {"age": 9.4}, n=300)``.
    Without a participation formula everything in the table is matched, and with one its terms are.

    Parameters
    ----------
    means
        By column, a mean or a mapping from level to share. A key may also be a term, such as
        ``"I(age > 65)"`` with its share, or ``"cut(age, c(0, 50, Inf))"`` with each band's.
    sds
        By column, the sample standard deviation. It is matched when the participation formula
        has the column's square, ``I(age**2)``.
    n
        The number of people behind the table. Without it the table is taken as exact.
    medians
        By column, the median. Half of the weight is put above it.
    correlations
        For ``om``, ``dr`` and ``tmle``: the covariates' Pearson correlations in the table's
        population. Give some by pair, as in ``{("age", "male"): 0.2}``; a frame such as
        ``df.corr()`` gives; or one number for all pairs. Any other pair follows the trial's.
    margins
        For ``om``, ``dr`` and ``tmle``: by column, ``"normal"`` (the default), ``"lognormal"`` or
        ``"gamma"``. The mean and SD are still those of the column itself, not of its logarithm.
    """

    means: Mapping[str, float | Mapping[Any, float]] = field(default_factory=dict)
    sds: Mapping[str, float] = field(default_factory=dict)
    n: int | None = None
    medians: Mapping[str, float] | None = None
    correlations: Correlations | pd.DataFrame | None = None
    margins: Mapping[str, MarginName] | None = None

    def __post_init__(self) -> None:
        if self.medians is not None:
            self._keep_medians(self.medians)
        if not hasattr(self.means, "items") or not (len(self.means) or self.medians):
            raise TransportError("Moments needs means, such as means={'age': 61.2}.")
        means = {k: dict(v.items()) if hasattr(v, "items") else v for k, v in self.means.items()}
        object.__setattr__(self, "means", means)
        try:
            object.__setattr__(self, "sds", {} if self.sds is None else dict(self.sds))
        except (TypeError, ValueError):
            raise TransportError("sds must give a number by column, as in {'age': 9.4}.") from None
        for name, entry in means.items():
            if isinstance(entry, dict):
                if not all(is_number(share) and 0 <= share <= 1 for share in entry.values()):
                    raise TransportError(
                        f"The shares of {name!r} must lie between 0 and 1; "
                        "divide percentages by 100."
                    )
            elif not is_number(entry):
                raise TransportError(f"The mean of {name!r} must be a number, not {entry!r}.")
        for name, sd in self.sds.items():
            if not is_number(sd) or sd <= 0 or not is_number(means.get(name)):
                raise TransportError(
                    f"The SD of {name!r} must be a positive number, with a mean of the same name."
                )
        if self.n is not None:
            check_whole("Moments' n", self.n, 2)
        if self.correlations is not None:
            object.__setattr__(self, "correlations", _checked_correlations(self.correlations))
        if self.margins is not None:
            self._keep_margins(self.margins)

    @property
    def shaped_columns(self) -> list[str]:
        """The columns that ``margins`` or ``correlations`` name."""
        pairs = self.correlations if isinstance(self.correlations, Mapping) else ()
        return [*(self.margins or ()), *(name for pair in pairs for name in pair)]

    def _keep_margins(self, margins: Mapping[str, MarginName]) -> None:
        """Check the margins, which may be a Series, and keep them as a dict; None if empty."""
        if not hasattr(margins, "items"):
            raise TransportError("margins must go by column, as in {'crp': 'lognormal'}.")
        for name, family in margins.items():
            check_choice(f"The margin of {name!r}", family, get_args(MarginName))
        object.__setattr__(self, "margins", dict(margins.items()) or None)

    def _keep_medians(self, medians: Mapping[str, float]) -> None:
        """Check the medians, which may be a Series, and keep them as a dict; None if empty."""
        if not hasattr(medians, "items") or not all(is_number(x) for _, x in medians.items()):
            raise TransportError("medians must give a number by column, as in {'age': 49}.")
        object.__setattr__(self, "medians", dict(medians.items()) or None)


def _checked_correlations(correlations: Any) -> Correlations:
    """One number, or a dict with each pair of columns once. A frame may have empty cells."""
    if is_number(correlations) and abs(correlations) < 1:
        return float(correlations)
    if isinstance(correlations, pd.DataFrame):
        correlations = {
            (row, column): r
            for column, values in correlations.items()
            for row, r in values.dropna().items()
        }
    if not hasattr(correlations, "items") or not all(
        isinstance(pair, tuple) and len(pair) == 2 for pair, _ in correlations.items()
    ):
        raise TransportError(
            "correlations must go by pair of columns, as in {('age', 'male'): 0.2}, or be a frame "
            "with the columns' names on both sides, or one number between -1 and 1."
        )
    by_pair: dict[tuple[str, str], float] = {}
    for (first, second), r in correlations.items():
        if not is_number(r) or not (math.isclose(r, 1) if first == second else abs(r) <= 1):
            raise TransportError(
                f"The correlation of {first!r} and {second!r} cannot be {r!r}. Give correlations, "
                "not covariances or percentages."
            )
        if not math.isclose(by_pair.get((second, first), r), r):
            raise TransportError(f"{first!r} and {second!r} have two correlations. Give one.")
        if first != second and (second, first) not in by_pair:
            by_pair[first, second] = float(r)
    return by_pair


ReplicateMethod: TypeAlias = Literal["brr", "fay", "jk1", "jkn", "sdr", "bootstrap"]


@dataclass(frozen=True)
class Survey:
    """For ``survey=``: a complex sample. It applies to each source that has these columns filled.

    Parameters
    ----------
    weights
        The column of survey weights.
    strata, psu
        The columns of strata and of primary sampling units. A PSU's label is read within its
        stratum. Without ``psu``, each row is one.
    fpc
        A column, or one number: each stratum's sampling fraction or, if over 1, the number of
        PSUs in its population. It reduces the error of sampling the target's covariates, and not
        that of assignment and outcomes.
    lonely
        For a stratum with one PSU: ``"raise"``; ``"adjust"``, which compares it with the overall
        mean; or ``"certainty"``, which takes its sampling fraction as 1.
    replicates
        Columns of replicate weights, in place of ``strata`` and ``psu``. They are whole weights,
        not factors on ``weights``.
    method
        How they were made: ``"brr"``, ``"fay"``, ``"jk1"``, ``"jkn"``, ``"sdr"`` or
        ``"bootstrap"``.
    rho
        For ``method="fay"``: Fay's coefficient, at least 0 and under 1.
    scale
        The multiplier of each replicate's squared deviation: one number, or one for each. Every
        method but ``"jkn"`` implies it.
    """

    weights: str
    strata: str | None = None
    psu: str | None = None
    fpc: str | float | None = None
    lonely: Literal["raise", "adjust", "certainty"] = "raise"
    replicates: Sequence[str] | None = None
    method: ReplicateMethod | None = None
    rho: float | None = None
    scale: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_type("Survey's weights", self.weights, str, "the name of one column")
        for name in ("strata", "psu"):
            check_type(name, getattr(self, name), str | None, "the name of one column")
        check_choice("lonely", self.lonely, ("raise", "adjust", "certainty"))
        if not isinstance(self.fpc, str | None) and not (is_number(self.fpc) and self.fpc >= 0):
            raise TransportError(
                f"fpc must be a column or a number of at least 0, not {self.fpc!r}."
            )
        if self.replicates is not None:
            self._check_replicates()
        elif any(value is not None for value in (self.method, self.rho, self.scale)):
            raise TransportError(
                "method, rho and scale describe replicate weights. Give replicates=."
            )

    def _check_replicates(self) -> None:
        """Check the options of replicate weights, and keep their sequences as tuples."""
        names = check_names("replicates", self.replicates)
        object.__setattr__(self, "replicates", names)
        if len(set(names)) < max(2, len(names)):
            raise TransportError("replicates must name two or more columns, each once.")
        if self.strata or self.psu or self.fpc is not None or self.lonely != "raise":
            raise TransportError(
                "Replicate weights already hold the design. Remove strata, psu, fpc and lonely."
            )
        check_choice("With replicates, method", self.method, get_args(ReplicateMethod))
        if self.method != "fay" and self.rho is not None:
            raise TransportError("rho applies only to method='fay'.")
        scale_replaces_rho = self.rho is None and self.scale is not None
        if self.method == "fay" and self.rho != 0 and not scale_replaces_rho:
            check_fraction("With method='fay', rho", self.rho)
        if self.scale is None and self.method == "jkn":
            raise TransportError(
                "method='jkn' needs scale: for each replicate, (n - 1) / n, where n is the number "
                "of PSUs in its stratum. The survey's documentation gives these multipliers."
            )
        if isinstance(self.scale, Iterable):
            object.__setattr__(self, "scale", tuple(self.scale))
        if len(self.scales) != len(names) or not all(is_number(s) and s >= 0 for s in self.scales):
            raise TransportError(
                f"scale must be a number of at least 0, or one for each of {len(names)} replicates."
            )

    @property
    def scales(self) -> tuple[float, ...]:
        """Each replicate's c_r, in the variance sum(c_r (estimate_r - estimate)^2)."""
        count = len(self.replicates or ())
        if self.scale is not None:
            return tuple(self.scale) if isinstance(self.scale, Iterable) else (self.scale,) * count
        implied = {"jk1": (count - 1) / count, "sdr": 4 / count, "bootstrap": 1 / (count - 1)}
        half_samples = 1 / (count * (1 - (self.rho or 0)) ** 2)  # "fay"; "brr" has rho = 0
        return (implied.get(str(self.method), half_samples),) * count

    @property
    def design_columns(self) -> tuple[str, ...]:
        """The columns of strata, PSUs, population sizes and replicate weights that are named."""
        names = (self.strata, self.psu, self.fpc, *(self.replicates or ()))
        return tuple(name for name in names if isinstance(name, str))


@dataclass(frozen=True)
class Impute:
    """For ``missing=``: multiple imputation of missing covariates, by chained equations.

    Parameters
    ----------
    m
        Number of imputations. Each is analysed whole, and Rubin's rules combine the results.
    seed
        The same seed gives the same answer for any ``n_jobs``.
    n_jobs
        Number of joblib workers; -1 takes every core.
    cycles
        Passes over the incomplete columns, in each imputation.
    auxiliary
        Columns that are in no formula, but help to predict the missing values. They may have gaps,
        or be in only one source.
    """

    m: int = 20
    seed: int | None = None
    n_jobs: int = 1
    cycles: int = 8
    auxiliary: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "auxiliary", check_names("auxiliary", self.auxiliary))
        check_whole("m", self.m, 2, MAX_IMPUTATIONS)
        check_whole("cycles", self.cycles, 1, MAX_CYCLES)
        check_seed(self.seed)
        check_jobs(self.n_jobs)
