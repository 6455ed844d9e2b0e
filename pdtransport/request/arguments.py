"""From a method's keyword arguments to a request."""

from __future__ import annotations

import functools
import inspect
import secrets
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

from pdtransport.errors import OptionError, suggestion
from pdtransport.request.conflicts import conflicts, refuse
from pdtransport.request.declarations import OPTIONS
from pdtransport.request.designs import Design
from pdtransport.request.estimator import Estimator
from pdtransport.request.options import Moments
from pdtransport.request.request import Request

P = ParamSpec("P")
R = TypeVar("R")

# These choose the design and the estimator, so each method spells them with its own default.
_CHOICES = {
    "target": "'nonparticipants', 'all' or 'trial'. It also names the weighting estimators: iow, "
    "ipsw or ipw.",
    "variant": "1 divides by the size of the target, and 2 by the sum of the weights. dr also has "
    "3, which standardizes a weighted regression.",
    "estimator": "'om', 'ipw1', 'ipw2', 'dr1', 'dr2', 'dr3' or 'tmle'.",
}
_RETURNS = {
    "Result": "Result\n    Print it, or ask for ``tidy()``, ``summary()`` or ``plot()``.",
    "WeightsResult": "WeightsResult\n    With ``weights``, ``balance()`` and ``summary()``.",
}


def spelled_out(method: Callable[P, R]) -> Callable[P, R]:
    """Show a method's ``**options`` one by one in ``help()``, and refuse any other name."""
    call, signature = method.__name__, inspect.signature(method)
    first, *own, _ = signature.parameters.values()
    options = {name: option for name, option in OPTIONS.items() if call in option.methods}
    required = [name for name, option in options.items() if call in option.required]
    shown = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if name in required else getattr(Request, name),
        )
        for name in options
    ]
    formulas = list(options).index("outcome" if "outcome" in options else "treatment") + 1
    shown[formulas:formulas] = [parameter.replace(annotation=parameter.empty) for parameter in own]
    names = [parameter.name for parameter in shown]

    @functools.wraps(method)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if len(args) > 1:
            raise OptionError(f"{call} takes only keyword arguments, such as treatment='A'.")
        for name in kwargs.keys() - names:
            known = name in OPTIONS or name in _CHOICES
            hint = f"It does not apply to {call}; remove it." if known else ""
            hint = hint or suggestion(name, names).strip() or f"See help(Transport.{call})."
            raise OptionError(f"{call} has no argument {name!r}. {hint}")
        if absent := [name for name in required if kwargs.get(name) is None]:
            raise OptionError(f"{call} needs {absent[0]}=, a formula or a column's name.")
        return method(*args, **kwargs)

    checked.__signature__ = signature.replace(parameters=[first, *shown])  # type: ignore[attr-defined]
    entries = "\n".join(_entry(name) for name in names)
    text, mark, examples = (inspect.getdoc(method) or "").partition("\n\nExamples\n")
    returns = f"\n\nReturns\n-------\n{_RETURNS[signature.return_annotation]}"
    checked.__doc__ = f"{text}\n\nParameters\n----------\n{entries}{returns}{mark}{examples}"
    return checked


@functools.cache
def _entry(name: str) -> str:
    words = _CHOICES.get(name) or OPTIONS[name].help
    return f"{name}\n{textwrap.indent(textwrap.fill(words, 84), '    ')}"


def record(
    design: Design, estimator: Estimator | None, options: Mapping[str, Any]
) -> tuple[Request, Any]:
    """Check a call's options; return the request and the population's frame, if there is one."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if (check := OPTIONS[name].check) and (kept := check(name, value)) is not None:
            given[name] = kept
    population = None
    if isinstance(given.get("population"), Moments):
        given.setdefault("weighting", "calibration")
    else:
        population = given.pop("population", None)
    if "learners" in given:
        given.setdefault("variance", "influence")
    elif idle := [name for name in ("folds", "seed") if name in given]:
        raise OptionError(
            f"{idle[0]} applies only with learners. A bootstrap takes its own seed: "
            "variance=Bootstrap(seed=1)."
        )
    request = _settle_seeds(
        Request(design=design, estimator=estimator, two_frames=population is not None, **given)
    )
    refuse(conflicts(request))
    return request, population


def _settle_seeds(request: Request) -> Request:
    """Draw any missing seed now, so that what is computed later uses the same replicates."""
    changes: dict[str, Any] = {}
    for name in ("variance", "missing"):
        if getattr(option := getattr(request, name), "seed", 0) is None:
            changes[name] = replace(option, seed=secrets.randbits(31))
    if request.learners and request.seed is None:
        changes["seed"] = secrets.randbits(31)
    return replace(request, **changes) if changes else request
