"""The option objects that a call can take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal

from pdtransport.checks import (
    check_choice,
    check_fraction,
    check_seed,
    check_type,
    check_whole,
    is_number,
)
from pdtransport.errors import TransportError

MAX_REPS = 1_000_000


@dataclass(frozen=True)
class Bootstrap:
    """The nonparametric bootstrap, which refits every model in every replicate.

    Parameters
    ----------
    reps
        Number of replicates, at most a million.
    seed
        The same seed gives the same answer for any ``n_jobs`` and any joblib backend.
    interval
        ``"percentile"``, ``"normal"`` or ``"basic"``.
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
        if not isinstance(self.n_jobs, Integral) or self.n_jobs == 0:
            raise TransportError(f"n_jobs must be a non-zero whole number, not {self.n_jobs!r}.")


@dataclass(frozen=True)
class Wild:
    """The wild bootstrap, which perturbs influence values and refits nothing.

    Parameters
    ----------
    reps
        Number of replicates, at most a million.
    seed
        Seed of the multipliers.
    multiplier
        ``"rademacher"`` or ``"exponential"``.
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
class Subsample:
    """A two-stage design: some covariates were measured on a sample of the non-participants.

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

    formula: str
    prob: float | str | None = None
    auxiliary: str | None = None

    def __post_init__(self) -> None:
        check_type("Subsample's formula", self.formula, str, "a formula, as a string")
        check_type("auxiliary", self.auxiliary, str | None, "a formula, as a string")
        if self.prob is not None and not isinstance(self.prob, str):
            check_fraction("Subsample's prob", self.prob, allow_one=True)


@dataclass(frozen=True)
class Moments:
    """A target population known only from a published table.

    Parameters
    ----------
    means
        By column, a mean or a mapping from level to share.
    sds
        By column, the sample standard deviation. It is matched when the participation formula
        has the column's square, ``I(age**2)``.
    n
        The number of people behind the table. Without it the table is taken as exact.
    """

    means: Mapping[str, float | Mapping[Any, float]]
    sds: Mapping[str, float] = field(default_factory=dict)
    n: int | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.means, "items") or len(self.means) == 0:
            raise TransportError("Moments needs means, such as means={'age': 61.2}.")
        means = {k: dict(v.items()) if hasattr(v, "items") else v for k, v in self.means.items()}
        object.__setattr__(self, "means", means)
        object.__setattr__(self, "sds", {} if self.sds is None else dict(self.sds))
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
