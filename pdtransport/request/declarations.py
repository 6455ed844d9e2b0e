"""Every option of a call, declared once: its type, default, methods, help and check."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from pdtransport.errors import TransportError
from pdtransport.request.checks import (
    check_choice,
    check_fraction,
    check_names,
    check_number,
    check_type,
    check_whole,
    is_number,
)
from pdtransport.request.options import Bootstrap, Impute, Subsample, Survey, Wild
from pdtransport.request.scales import SCALES
from pdtransport.request.snapshot import snapshot

# The accessor's methods that take an option.
_TRANSPORT = frozenset({"om", "iow", "ipsw", "dr", "tmle", "stratified"})
_EFFECT = _TRANSPORT | {"att", "atc", "ate", "ato"}
_TARGET = _TRANSPORT | {"weights"}
_ALL = _EFFECT | _TARGET

MAX_TIMES = 200

# Raises, or returns the value in the form in which it is kept; None keeps it as it was given.
Check = Callable[[str, Any], Any]


class Option(NamedTuple):
    methods: frozenset[str]
    help: str
    check: Check | None = None  # None where only the data can tell
    required: frozenset[str] = frozenset()  # by these methods

    @property
    def names_column(self) -> bool:
        """Whether its value is the name of one column."""
        return self.check is _COLUMN


def _option(
    default: Any, methods: Any, help: str, check: Check | None = None, required: Any = ()
) -> Any:
    option = Option(frozenset(methods), help, check, frozenset(required))
    return field(default=default, metadata={"option": option})


def _one_of(*choices: object) -> Check:
    return partial(check_choice, choices=choices)


def _is(kind: Any, wanted: str) -> Check:
    return partial(check_type, kind=kind, wanted=wanted)


_FORMULA = _is(str, "a formula or a column's name, as a string")
_COLUMN = _is(str, "the name of one column, as a string")


def _check_variance(name: str, value: Any) -> Any:
    if not isinstance(value, Bootstrap | Wild):
        check_choice(name, value, ("sandwich", "small_sample", "influence", "bootstrap", "wild"))
    return {"bootstrap": Bootstrap(), "wild": Wild()}.get(value, value)


def _check_times(name: str, value: Any) -> tuple[float, ...]:
    times = horizons(value)
    if not times or not all(is_number(time) and time >= 0 for time in times):
        raise TransportError(
            f"{name} must be numbers of at least 0, in the unit of the follow-up time, such as "
            f"{name}=[365, 730]; not {value!r}."
        )
    if len(times) > MAX_TIMES or len(set(times)) < len(times):
        raise TransportError(
            f"{name} must hold at most {MAX_TIMES} horizons, each once. For whole curves, give the "
            "last horizon and call curves()."
        )
    return times


def horizons(times: Any) -> tuple[Any, ...]:
    several = (
        isinstance(times, Iterable) and not isinstance(times, str) and getattr(times, "ndim", True)
    )
    return tuple(
        t.item() if isinstance(t, np.number) and t.dtype.kind != "m" else t
        for t in (times if several else [times])
    )


def _check_missing(name: str, value: Any) -> Any:
    if not isinstance(value, Impute):
        check_choice(name, value, ("raise", "drop", "impute"))
    return Impute() if value == "impute" else value


def _check_trim(name: str, value: Any) -> None:
    if not (isinstance(value, str) and value == "range") and not (
        is_number(value) and 0 < value < 1
    ):
        raise TransportError(f"{name} must be 'range' or a number such as 0.1, not {value!r}.")


def _check_learners(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise TransportError(f"{name} must be a mapping such as {{'outcome': regressor}}.")
    for role in value:
        roles = ("participation", "treatment", "outcome", "observed", "subsample")
        check_choice(f"A key of {name}", role, roles)
    return snapshot(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one call, after their checks."""

    participation: str | None = _option(
        None,
        _TARGET,
        "'S ~ age + sex': who is in the trial, and its logistic model. With a population, only "
        "the right side: '~ age + sex'.",
        _FORMULA,
    )
    treatment: str | None = _option(
        None,
        _ALL,
        "'A ~ age + sex', or 'A' for the arms' observed shares. Leave it out for a single-arm "
        "trial.",
        _FORMULA,
        _ALL - _TARGET,
    )
    outcome: str | None = _option(
        None,
        _EFFECT,
        "'Y ~ age + sex' is fitted in each arm; with the treatment among its terms it is fitted "
        "once. 'Y' names the column and gives no model. 'Surv(time, status) ~ age' is a time to "
        "event, and 'events ~ age + offset(log(years))' a rate.",
        _FORMULA,
        _EFFECT,
    )
    times: Sequence[float] | float | None = _option(
        None, _EFFECT, "For a time to event: the horizons, in the unit of its time.", _check_times
    )
    measure: Literal["survival", "risk", "rmst", "time_lost"] | None = _option(
        None,
        _EFFECT,
        "For a time to event: 'survival' (the default), 'risk' (the default with cause), 'rmst' "
        "(restricted mean survival time) or 'time_lost'.",
        _one_of("survival", "risk", "rmst", "time_lost"),
    )
    cause: float | None = _option(
        None,
        _EFFECT,
        "For a time to event: the status of interest. Other statuses but 0 compete with it.",
    )
    censoring: str | None = _option(
        None,
        _EFFECT,
        "For a time to event: '~ age', a Cox model of being censored. The default is '~ 1'.",
        _FORMULA,
    )
    strata: int = _option(
        5,
        {"stratified"},
        "The number of strata, of equal size in the target.",
        partial(check_whole, least=1, most=1000),
    )
    focal: Hashable | None = _option(
        None, {"att"}, "The arm whose people are the target: the treated."
    )
    population: Any = _option(
        None,
        _TARGET,
        "The target's rows, in pandas, Polars, Arrow, DuckDB, Dask or Spark; or Moments from a "
        "published table. The calling frame is then the trial.",
    )
    population_size: float | None = _option(
        None,
        _TARGET,
        "The size of the population that the non-participants were sampled from, trial included.",
        check_number,
    )
    trials: str | None = _option(
        None,
        _TARGET,
        "A column that says which of several trials, with the same arms, each participant was in.",
        _COLUMN,
    )
    subsample: Subsample | None = _option(
        None,
        _TARGET,
        "Subsample(...), for covariates measured on a sample of the non-participants.",
        _is(Subsample, "a Subsample, such as Subsample('D ~ x1')"),
    )
    participation_prob: str | None = _option(
        None,
        _TARGET,
        "A column of your own probabilities of being in the trial, in place of that model. They "
        "are held fixed.",
        _COLUMN,
    )
    eligible: str | None = _option(
        None,
        _ALL,
        "A rule that rows of every source must meet, such as 'age >= 50 & sbp > 130'.",
        _is(str, "a rule as a string, such as 'age >= 50'"),
    )
    trim: float | Literal["range"] | None = _option(
        None,
        _ALL,
        "Leave out people who are poorly represented, and refit: 0.1 by their score, or 'range' "
        "by their covariates.",
        _check_trim,
    )
    treatment_prob: float | str | Mapping[Any, float | str] | None = _option(
        None,
        _ALL,
        "The known probability of the non-reference arm, as a number or a column; or a mapping "
        "by arm.",
    )
    reference: Hashable | None = _option(
        None,
        _ALL,
        "The arm that the others are compared with. By default 0, False, the first category, a "
        "label that says control, placebo or no, or else the first in sorted order.",
    )
    weights: str | None = _option(None, _ALL, "A column of sampling weights.", _COLUMN)
    survey: Survey | None = _option(
        None,
        _ALL,
        "Survey(...): the weights and the strata, PSUs or replicate weights of a complex sample.",
        _is(Survey, "a Survey, such as Survey('weight', strata='stratum', psu='psu')"),
    )
    counts: str | None = _option(
        None,
        _ALL,
        "A column of how many people each row stands for, as in a census table.",
        _COLUMN,
    )
    missing: Literal["raise", "drop", "impute"] | Impute = _option(
        "raise",
        _ALL,
        "'raise'; 'drop' to leave rows with missing values out of every model; or 'impute' or "
        "Impute(...) for multiple imputation of covariates.",
        _check_missing,
    )
    describe: Sequence[str] | None = _option(
        None,
        _ALL,
        "Columns to show in the balance table and Table 1, beside the models' own.",
        check_names,
    )
    truncate: float | None = _option(
        None,
        _ALL,
        "Cap the weights at this quantile within each arm.",
        partial(check_fraction, allow_one=True),
    )
    weighting: Literal["logistic", "calibration", "maic"] = _option(
        "logistic",
        _ALL,
        "'logistic'; 'calibration' for exact balance in each arm (the default with Moments); or "
        "'maic' for one set of calibration weights over all arms.",
        _one_of("logistic", "calibration", "maic"),
    )
    by: str | None = _option(None, _ALL, "A column of subgroups.", _COLUMN)
    family: Any = _option(
        None,
        _EFFECT,
        "'gaussian', 'binomial', 'poisson', 'ordinal' or a statsmodels family. By default binomial "
        "for a 0/1, boolean or yes/no outcome, and otherwise gaussian.",
    )
    scale: str = _option(
        "difference",
        _EFFECT,
        "'difference', 'ratio' or 'odds_ratio'; 'hazard_ratio' for a time to event; 'superiority' "
        "for an ordinal outcome.",
        _one_of(*SCALES),
    )
    variance: str | Bootstrap | Wild = _option(
        "sandwich",
        _EFFECT,
        "'sandwich', 'small_sample', 'influence' (the default with learners), 'bootstrap' or "
        "Bootstrap(...), 'wild' or Wild(...).",
        _check_variance,
    )
    level: float = _option(0.95, _EFFECT, "The intervals' confidence level.", check_fraction)
    cluster: str | None = _option(None, _EFFECT, "A column of cluster labels.", _COLUMN)
    observed: str | None = _option(
        None, _EFFECT, "'~ A + age': the model of having an outcome, if some were lost.", _FORMULA
    )
    learners: Mapping[str, Any] | None = _option(
        None,
        _EFFECT,
        "scikit-learn estimators by model, such as {'outcome': regressor}; cross-fitted.",
        _check_learners,
    )
    folds: int = _option(
        5, _EFFECT, "The number of cross-fitting folds.", partial(check_whole, least=2)
    )
    seed: int | None = _option(
        None, _EFFECT, "The seed of the folds and the learners.", partial(check_whole, least=0)
    )

    functions: Mapping[str, Callable[..., Any]] | None = _option(
        None,
        _ALL,
        "Your own row-by-row functions by name, for formulas and rules: {'squash': f}.",
    )


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Options) if f.metadata}
