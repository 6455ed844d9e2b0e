"""From a method's keyword arguments to a request."""

from __future__ import annotations

import functools
import inspect
import secrets
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast, get_args, get_type_hints

from pdtransport.errors import OptionError, suggestion
from pdtransport.request.declarations import OPTIONS
from pdtransport.request.designs import Design
from pdtransport.request.estimator import Estimator
from pdtransport.request.options import Moments
from pdtransport.request.request import Request

Method = TypeVar("Method", bound=Callable[..., object])

_HELP_WIDTH = 84  # characters, before the indent
_SEED_BITS = 31  # a drawn seed fits a signed 32-bit integer, which every library takes

# These choose the design and the estimator, so each method spells them with its own default.
_CHOICES = {
    "target": "Who the estimate is about: 'nonparticipants', the rows outside the trial or the "
    "population; 'all', those and the trial together; or 'trial'. Weighting is then reported as "
    "iow, ipsw or ipw.",
    "variant": "1 divides the weighted sum by the size of the target, and 2 by the sum of the "
    "weights. dr also has 3, which averages a weighted regression's predictions over the target.",
    "estimator": "'om', the outcome model; 'ipw1' or 'ipw2', weighting; 'dr1', 'dr2', 'dr3' or "
    "'tmle', doubly robust. 1 divides a weighted sum by the size of the target, and 2 by the sum "
    "of the weights; 3 averages a weighted regression's predictions.",
}
_RETURNS = {
    "Result": "Result\n    Print it, or ask for ``tidy()``, ``summary()`` or ``plot()``.",
    "WeightsResult": "WeightsResult\n    With ``weights``, ``balance()`` and ``summary()``.",
}


def spelled_out(method: Method) -> Method:
    """Give ``method(self, *, ..., **options: Unpack[Keywords])`` its full signature and help.

    Type checkers read the ``Keywords`` class themselves. This does the same for the running
    program: it lists each option with its type and default, and refuses any other name.
    """
    signature = _full_signature(method)
    _, *parameters = signature.parameters.values()
    names = [parameter.name for parameter in parameters]
    required = [p.name for p in parameters if p.default is p.empty]

    @functools.wraps(method)
    def checked(*args: object, **keywords: object) -> object:
        if len(args) > 1:
            raise OptionError(
                f"{method.__name__} takes only keyword arguments, such as treatment='A'."
            )
        _check_keywords(method.__name__, keywords, names, required)
        return method(*args, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    checked.__doc__ = _full_help(method, names, signature.return_annotation)
    return cast(Method, checked)


def _full_signature(method: Callable[..., object]) -> inspect.Signature:
    """The method's signature with ``**options`` replaced by the keywords that it unpacks.

    They stand in the order of ``OPTIONS``, with the method's own choices after the formulas.
    """
    signature, hints = inspect.signature(method), get_type_hints(method)
    self, *choices, unpacked = signature.parameters.values()
    (keywords,) = get_args(hints[unpacked.name])
    types, required = get_type_hints(keywords), keywords.__required_keys__
    names = [name for name in OPTIONS if name in types]
    options = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=inspect.Parameter.empty if name in required else getattr(Request, name),
            annotation=types[name],
        )
        for name in names
    ]
    choices = [choice.replace(annotation=hints[choice.name]) for choice in choices]
    split = names.index("outcome" if "outcome" in names else "treatment") + 1
    return signature.replace(parameters=[self, *options[:split], *choices, *options[split:]])


def _check_keywords(
    call: str, keywords: Mapping[str, object], names: Sequence[str], required: Sequence[str]
) -> None:
    """Refuse a keyword that is not among the method's ``names``, or the lack of a required one."""
    for name in keywords:
        if name not in names:
            if name in OPTIONS or name in _CHOICES:
                hint = f"It does not apply to {call}; remove it."
            else:
                hint = suggestion(name, names).strip() or f"See help(Transport.{call})."
            raise OptionError(f"{call} has no argument {name!r}. {hint}")
    for name in required:
        if keywords.get(name) is None:
            raise OptionError(f"{call} needs {name}=, a formula or a column's name.")


def _full_help(method: Callable[..., object], names: Sequence[str], returned: str) -> str:
    """The method's docstring, with its parameters and what it returns before any examples."""
    text, heading, examples = (inspect.getdoc(method) or "").partition("\n\nExamples\n")
    parameters = "\n".join(map(_help_entry, names))
    return (
        f"{text}\n\nParameters\n----------\n{parameters}"
        f"\n\nReturns\n-------\n{_RETURNS[returned]}{heading}{examples}"
    )


@functools.cache
def _help_entry(name: str) -> str:
    """A parameter's name over its indented help, as in a NumPy docstring."""
    words = _CHOICES.get(name) or OPTIONS[name].help
    return f"{name}\n{textwrap.indent(textwrap.fill(words, _HELP_WIDTH), '    ')}"


def record(
    design: Design, estimator: Estimator | None, options: Mapping[str, Any]
) -> tuple[Request, Any]:
    """Check a call's options, and return its request and the population's frame, or None.

    An option that is None takes its default. ``Moments`` stay in the request, since they are no
    rows. Conflicts between options are refused later, by ``conflicts.py``.
    """
    settings = {name: _checked(name, value) for name, value in options.items() if value is not None}
    population = None
    if isinstance(settings.get("population"), Moments):
        settings.setdefault("weighting", "calibration")
    else:
        population = settings.pop("population", None)
    if "learners" in settings:
        settings.setdefault("variance", "influence")
    elif unused := [name for name in ("folds", "seed") if name in settings]:
        raise OptionError(
            f"{unused[0]} applies only with learners. A bootstrap takes its own seed: "
            "variance=Bootstrap(seed=1)."
        )
    request = _settle_seeds(
        Request(design=design, estimator=estimator, two_frames=population is not None, **settings)
    )
    return request, population


def _checked(name: str, value: object) -> Any:
    """An option's value after its check, in the form in which a request keeps it."""
    check = OPTIONS[name].check
    kept = check(name, value) if check else None
    return value if kept is None else kept


def _settle_seeds(request: Request) -> Request:
    """Draw any missing seed now, so that what is computed later uses the same replicates."""
    changes: dict[str, Any] = {}
    for name in ("variance", "missing"):
        if getattr(option := getattr(request, name), "seed", 0) is None:
            changes[name] = replace(option, seed=secrets.randbits(_SEED_BITS))
    if request.learners and request.seed is None:
        changes["seed"] = secrets.randbits(_SEED_BITS)
    return replace(request, **changes) if changes else request
