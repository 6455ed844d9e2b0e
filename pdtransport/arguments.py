"""The accessor's keyword arguments: their types, their defaults and their help, written once."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal, ParamSpec, Required, TypedDict, TypeVar, get_args, get_type_hints

import pandas as pd

from pdtransport.errors import OptionError, suggestion
from pdtransport.options import Bootstrap, Moments, Subsample, Wild
from pdtransport.request import Request

P = ParamSpec("P")
R = TypeVar("R")


class Source(TypedDict, total=False):
    treatment: Required[str]
    treatment_prob: float | str | Mapping[Any, float | str] | None
    reference: Hashable | None
    weights: str | None
    missing: Literal["raise", "drop"]
    truncate: float | None
    weighting: Literal["logistic", "calibration"]
    by: str | None


class Target(TypedDict, total=False):
    participation: str | None
    population: pd.DataFrame | Moments | None
    population_size: float | None
    subsample: Subsample | None


class Effect(TypedDict, total=False):
    outcome: Required[str]
    family: Any
    scale: Literal["difference", "ratio", "odds_ratio"]
    variance: (
        Literal["sandwich", "small_sample", "influence", "bootstrap", "wild"] | Bootstrap | Wild
    )
    level: float
    cluster: str | None
    observed: str | None
    learners: Mapping[str, Any] | None
    folds: int
    seed: int | None


class WeightsArguments(Target, Source, total=False):
    pass


class TransportArguments(Target, Source, Effect, total=False):
    pass


class StudyArguments(Source, Effect, total=False):
    pass


_HELP = {
    "participation": "'S ~ age + sex': who is in the trial, and its logistic model. With a "
    "population, only the right side: '~ age + sex'.",
    "treatment": "'A ~ age + sex', or 'A' for the arms' observed shares.",
    "outcome": "'Y ~ age + sex' is fitted in each arm; with the treatment among its terms it is "
    "fitted once. 'Y' names the column and gives no model.",
    "target": "'nonparticipants', 'all' or 'trial'. It also names the weighting estimators: iow, "
    "ipsw or ipw.",
    "variant": "1 divides by the size of the target, and 2 by the sum of the weights. dr also has "
    "3, which standardizes a weighted regression.",
    "estimator": "'om', 'ipw1', 'ipw2', 'dr1', 'dr2', 'dr3' or 'tmle'.",
    "strata": "The number of strata, of equal size in the target.",
    "focal": "With three or more arms, the arm whose people are the target.",
    "population": "The target's rows, or Moments from a published table. The calling frame is "
    "then the trial.",
    "population_size": "The size of the population that the non-participants were sampled from, "
    "trial included.",
    "subsample": "Subsample(...), for covariates measured on a sample of the non-participants.",
    "treatment_prob": "The known probability of the non-reference arm, as a number or a column; "
    "or a mapping by arm.",
    "reference": "The arm that the others are compared with. By default 0, False, the first "
    "category, a label that says control, placebo or no, or else the first in sorted order.",
    "weights": "A column of sampling weights.",
    "missing": "'raise', or 'drop' to leave rows with missing values out of every model.",
    "truncate": "Cap the weights at this quantile within each arm.",
    "weighting": "'logistic', or 'calibration' for exact balance (the default with Moments).",
    "by": "A column of subgroups.",
    "family": "'gaussian', 'binomial', 'poisson' or a statsmodels family. By default binomial for "
    "a 0/1, boolean or yes/no outcome, and otherwise gaussian.",
    "scale": "'difference', 'ratio' or 'odds_ratio'.",
    "variance": "'sandwich', 'small_sample', 'influence' (the default with learners), 'bootstrap' "
    "or Bootstrap(...), 'wild' or Wild(...).",
    "level": "The intervals' confidence level.",
    "cluster": "A column of cluster labels.",
    "observed": "'~ A + age': the model of having an outcome, if some were lost.",
    "learners": "scikit-learn estimators by model, such as {'outcome': regressor}; cross-fitted.",
    "folds": "The number of cross-fitting folds.",
    "seed": "The seed of the folds and the learners.",
}
_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Request)}


def spelled_out(method: Callable[P, R]) -> Callable[P, R]:
    """Show a method's ``**options`` one by one in ``help()``, and refuse any other name."""
    signature = inspect.signature(method)
    first, *own, _ = signature.parameters.values()
    (options,) = get_args(get_type_hints(method)["options"])
    required = [name for name in ("treatment", "outcome") if name in options.__annotations__]
    found = {parameter.name: parameter.replace(annotation=parameter.empty) for parameter in own}
    for name in options.__annotations__:
        default = inspect.Parameter.empty if name in required else _DEFAULTS.get(name)
        found[name] = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
    names = sorted(found, key=list(_HELP).index)

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        call = method.__name__
        if len(args) > 1:
            raise OptionError(f"{call} takes only keyword arguments, such as treatment='A'.")
        for name in kwargs.keys() - found.keys():
            hint = f"It does not apply to {call}; remove it." if name in _HELP else ""
            hint = hint or suggestion(name, names).strip() or f"See help(Transport.{call})."
            raise OptionError(f"{call} has no argument {name!r}. {hint}")
        if absent := [name for name in required if kwargs.get(name) is None]:
            raise OptionError(f"{call} needs {absent[0]}=, a formula or a column's name.")
        return method(*args, **kwargs)

    checked.__signature__ = signature.replace(parameters=[first, *map(found.__getitem__, names)])  # type: ignore[attr-defined]
    entries = (
        f"{name}\n{textwrap.indent(textwrap.fill(_HELP[name], 84), '    ')}" for name in names
    )
    text, mark, examples = (inspect.getdoc(method) or "").partition("\n\nExamples\n")
    checked.__doc__ = f"{text}\n\nParameters\n----------\n" + "\n".join(entries) + mark + examples
    return checked
