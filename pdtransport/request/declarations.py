"""Every option of a call: its default, its help, its check, and the type in which it is kept.

To add an option, declare it in ``Options``, and name it in ``keywords.py`` for the methods that
take it.
"""

from __future__ import annotations

import keyword
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

from pdtransport.errors import TransportError
from pdtransport.request.checks import (
    as_several,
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
from pdtransport.request.vocabulary import (
    MeasureName,
    MissingName,
    RateName,
    TiesName,
    VarianceName,
    WeightingName,
)

MAX_TIMES = 200  # each horizon is estimated separately; curves() serves for more
MAX_STRATA = 1000  # far more than any trial could fill
_LEARNED_MODELS = ("participation", "treatment", "outcome", "observed", "subsample")

# Raises, or returns the value in the form in which it is kept; None keeps it as it was given.
Check = Callable[[str, Any], Any]


class Option(NamedTuple):
    """An option's paragraph in ``help()``, and the check of its value."""

    help: str
    check: Check | None = None  # None where only the data can tell

    @property
    def names_column(self) -> bool:
        """Whether its value is the name of one column."""
        return self.check is _COLUMN

    @property
    def is_formula(self) -> bool:
        """Whether its value is a formula, which a caller may also give as formulaic's object."""
        return self.check is _FORMULA


def _option(default: Any, help: str, check: Check | None = None) -> Any:
    """A field of ``Options``, which carries its ``Option``."""
    return field(default=default, metadata={"option": Option(help, check)})


def _one_of(*choices: object) -> Check:
    """The check that a value is among these choices."""
    return partial(check_choice, choices=choices)


def _is(kind: type, wanted: str) -> Check:
    """The check that a value has this type, which ``wanted`` describes in the error."""
    return partial(check_type, kind=kind, wanted=wanted)


_FORMULA = _is(str, "a formula or a column's name, as a string or a formulaic.Formula")
_COLUMN = _is(str, "the name of one column, as a string")


def _check_variance(name: str, value: Any) -> str | Bootstrap | Wild:
    """A variance method; the name of a bootstrap becomes its object, with the defaults."""
    if not isinstance(value, Bootstrap | Wild):
        check_choice(name, value, get_args(VarianceName))
    if value == "bootstrap":
        return Bootstrap()
    return Wild() if value == "wild" else value


def _check_times(name: str, value: object) -> tuple[float, ...]:
    """One horizon or several distinct ones, as a tuple."""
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
    """One time or several as a tuple, unchecked."""
    return as_several(times, MAX_TIMES)


def _check_missing(name: str, value: Any) -> str | Impute:
    """What to do with missing values; "impute" becomes ``Impute()``."""
    if not isinstance(value, Impute):
        check_choice(name, value, get_args(MissingName))
    return Impute() if value == "impute" else value


def _check_trim(name: str, value: Any) -> str | float:
    """The word "range", or a number in (0, 1) as a float."""
    if isinstance(value, str) and value == "range":
        return value
    if is_number(value) and 0 < value < 1:
        return float(value)
    raise TransportError(f"{name} must be 'range' or a number such as 0.1, not {value!r}.")


def _check_learners(name: str, value: object) -> dict[str, Any]:
    """Learners by the model that they replace, as unfitted copies."""
    if not isinstance(value, Mapping) or not value:
        raise TransportError(f"{name} must be a mapping such as {{'outcome': regressor}}.")
    for role in value:
        check_choice(f"A key of {name}", role, _LEARNED_MODELS)
    return snapshot(value)


def _check_functions(name: str, value: object) -> dict[str, Callable[..., Any]]:
    """The caller's functions by the names that formulas call them, in a mapping of our own."""
    if not isinstance(value, Mapping):
        raise TransportError(
            f"{name} must be a mapping from name to function, such as {{'squash': f}}, not "
            f"{type(value).__name__}."
        )
    for key, function in value.items():
        if not isinstance(key, str) or not key.isidentifier() or keyword.iskeyword(key):
            raise TransportError(
                f"A key of {name} must be a name that a formula can call, such as 'squash', not "
                f"{key!r}. Use letters, digits and underscores, and no keyword of Python's."
            )
        if not callable(function):
            raise TransportError(
                f"{name}[{key!r}] must be a function, not {type(function).__name__}. Give the "
                "function itself, without parentheses; put values in a column."
            )
    return dict(value)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one call, after their checks."""

    participation: str | None = _option(
        None,
        "'S ~ age + sex': who is in the trial, and its logistic model. With a population, only "
        "the right side: '~ age + sex'.",
        _FORMULA,
    )
    treatment: str | None = _option(
        None,
        "'A ~ age + sex', or 'A' for the arms' observed shares. Leave it out for a single-arm "
        "trial.",
        _FORMULA,
    )
    outcome: str | None = _option(
        None,
        "'Y ~ age + sex' is fitted in each arm; with the treatment among its terms it is fitted "
        "once. 'Y' names the column and gives no model. 'Surv(time, status) ~ age' is a time to "
        "event, and 'events ~ age + offset(log(years))' a rate.",
        _FORMULA,
    )
    times: Sequence[float] | float | None = _option(
        None,
        "For a time to event: the horizons, in the unit of its time. A hazard ratio needs none.",
        _check_times,
    )
    measure: MeasureName | RateName | None = _option(
        None,
        "For a time to event: 'survival' (the default), 'risk' (the default with cause), 'rmst' "
        "(restricted mean survival time) or 'time_lost'. For a rate: 'standardized_rate', the "
        "target's mean of each person's rate.",
        _one_of(*get_args(MeasureName), *get_args(RateName)),
    )
    ties: TiesName | None = _option(
        None,
        "For a hazard ratio: 'breslow' (the default) or 'efron', which is R's and better for "
        "coarse times.",
        _one_of(*get_args(TiesName)),
    )
    cause: float | str | None = _option(
        None,
        "For a time to event: the status of interest, or its label in a categorical status whose "
        "first category is censoring. Other events compete with it.",
    )
    censoring: str | None = _option(
        None,
        "For a time to event: '~ age', a Cox model of being censored. By default each "
        "arm of each subgroup and trial has its own curve, without covariates.",
        _FORMULA,
    )
    strata: int = _option(
        5,
        "The number of strata, of equal size in the target.",
        partial(check_whole, least=1, most=MAX_STRATA),
    )
    focal: Hashable | None = _option(None, "The arm whose people are the target: the treated.")
    population: Any = _option(
        None,
        "The target's rows, in pandas, Polars, Arrow, DuckDB, Dask or Spark; or Moments from a "
        "published table. The calling frame is then the trial.",
    )
    population_size: float | None = _option(
        None,
        "The size of the population that the non-participants were sampled from, trial included.",
        check_number,
    )
    trials: str | None = _option(
        None,
        "A column that says which of several trials, with the same arms, each participant was in.",
        _COLUMN,
    )
    subsample: Subsample[str] | None = _option(
        None,
        "Subsample(...), for covariates measured on a sample of the non-participants.",
        _is(Subsample, "a Subsample, such as Subsample('D ~ x1')"),
    )
    participation_prob: str | None = _option(
        None,
        "A column of your own probabilities of being in the trial, in place of that model. They "
        "are held fixed.",
        _COLUMN,
    )
    eligible: str | None = _option(
        None,
        "A rule that rows of every source must meet, such as 'age >= 50 & sbp > 130'.",
        _is(str, "a rule as a string, such as 'age >= 50'"),
    )
    trim: float | Literal["range"] | None = _option(
        None,
        "Leave out people who are poorly represented, and fit again. 0.1 leaves out those whose "
        "odds of participation are under 0.1 times the overall odds; in one study, those with a "
        "probability under 0.1 that a weight divides by. 'range' leaves out those beyond the "
        "trial's or an arm's covariate values.",
        _check_trim,
    )
    treatment_prob: float | str | Mapping[Any, float | str] | None = _option(
        None,
        "The known probability of the non-reference arm, as a number or a column; or a mapping "
        "by arm.",
    )
    reference: Hashable | None = _option(
        None,
        "The arm that the others are compared with. By default it is 0, False, the first category, "
        "or a label that says control or placebo. Otherwise it is guessed with a warning, and att "
        "and atc ask for it.",
    )
    weights: str | None = _option(
        None,
        "A column of sampling weights. Of two frames, one that lacks the column has weight 1.",
        _COLUMN,
    )
    survey: Survey | None = _option(
        None,
        "Survey(...): the weights and the strata, PSUs or replicate weights of a complex sample.",
        _is(Survey, "a Survey, such as Survey('weight', strata='stratum', psu='psu')"),
    )
    counts: str | None = _option(
        None,
        "A column of how many people each row stands for, as in a census table.",
        _COLUMN,
    )
    missing: MissingName | Impute = _option(
        "raise",
        "'raise'; 'drop' to leave rows with missing values out of every model; or 'impute' or "
        "Impute(...) for multiple imputation of covariates.",
        _check_missing,
    )
    describe: Sequence[str] | None = _option(
        None,
        "Columns to show in the balance table and Table 1, beside the models' own.",
        check_names,
    )
    truncate: float | None = _option(
        None,
        "Cap the weights at this quantile within each arm, such as 0.99. Nobody is left out.",
        partial(check_fraction, allow_one=True),
    )
    weighting: WeightingName = _option(
        "logistic",
        "'logistic'; 'calibration' for exact balance in each arm (the default with Moments); or "
        "'maic' for one set of calibration weights over all arms.",
        _one_of(*get_args(WeightingName)),
    )
    by: str | None = _option(
        None,
        "A column of subgroups, or an expression such as 'I(er >= 10)'. Each gets its own "
        "estimate, from models that are fitted once.",
        _COLUMN,
    )
    family: Any = _option(
        None,
        "'gaussian', 'binomial', 'poisson', 'ordinal' or a statsmodels family. By default binomial "
        "for a 0/1, boolean or yes/no outcome, and otherwise gaussian.",
    )
    scale: str = _option(
        "difference",
        "'difference', 'ratio' or 'odds_ratio'; 'hazard_ratio' for a time to event; 'superiority' "
        "for an ordinal outcome.",
        _one_of(*SCALES),
    )
    variance: str | Bootstrap | Wild = _option(
        "sandwich",
        "'sandwich' counts the error of every model; 'small_sample' corrects it for few people or "
        "clusters; 'influence' holds the models fixed, and is the default with learners. "
        "'bootstrap' or Bootstrap(...) fits the models again in resamples, and 'wild' or Wild(...) "
        "perturbs the influence values.",
        _check_variance,
    )
    level: float = _option(0.95, "The intervals' confidence level.", check_fraction)
    cluster: str | None = _option(
        None,
        "A column of cluster labels, for standard errors. A label means the same cluster in the "
        "trial and in the target.",
        _COLUMN,
    )
    observed: str | None = _option(
        None, "'~ A + age': the model of having an outcome, if some were lost.", _FORMULA
    )
    learners: Mapping[str, Any] | None = _option(
        None,
        "scikit-learn estimators in place of parametric models, such as {'outcome': regressor}. "
        "They are cross-fitted. The keys are 'participation', 'treatment', 'outcome', 'observed' "
        "and 'subsample'.",
        _check_learners,
    )
    folds: int = _option(
        5, "With learners: the number of cross-fitting folds.", partial(check_whole, least=2)
    )
    seed: int | None = _option(
        None,
        "With learners: the seed of the folds and the learners. Bootstrap, Wild and Impute take "
        "their own. A seed that is left out is drawn once, and the summary prints it.",
        partial(check_whole, least=0),
    )
    functions: Mapping[str, Callable[..., Any]] | None = _option(
        None,
        "Your own row-by-row functions by name, for formulas and rules: {'squash': f}.",
        _check_functions,
    )


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in fields(Options) if f.metadata}
