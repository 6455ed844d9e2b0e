"""Other libraries' objects in a saved result, described so that their versions do not matter."""

from __future__ import annotations

import contextlib
import inspect
import pickle
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.errors import Unavailable


def described(value: Any) -> tuple[str, Any]:
    """Another library's object as a tag, and content that ``to_plain`` can take further."""
    if isinstance(value, pd.RangeIndex):
        return "range", [value.start, value.stop, value.step, value.name]
    if isinstance(value, pd.MultiIndex):
        return "multi-index", [list(value.levels), list(value.codes), list(value.names)]
    if isinstance(value, pd.CategoricalIndex):
        return "category index", [value.codes, value.categories, value.ordered, value.name]
    if isinstance(value, pd.Index):
        return "index", [_values(value), str(value.dtype), value.name]
    if isinstance(value, pd.DataFrame):
        return "frame", {name: _values(value[name]) for name in value}
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if _is_statsmodels(value) and _is_statsmodels(link := getattr(value, "link", None)):
        return "family", [
            type(value).__name__,
            _settings(value),
            type(link).__name__,
            _settings(link),
        ]
    if isinstance(value, Unavailable):
        return "unavailable", [value.name, value.cause]
    try:  # on its own, so that a learner that no longer opens does not take the result with it
        return "object", [type(value).__name__, pickle.dumps(value)]
    except Exception as error:
        return "unavailable", [type(value).__name__, str(error)]


def rebuilt(tag: str, content: Any) -> Any:
    """The object that ``described`` gave this tag and content; ``Unavailable`` if it is lost."""
    match tag, content:
        case "range", [start, stop, step, name]:
            return pd.RangeIndex(start, stop, step, name=name)
        case "multi-index", [levels, codes, names]:
            return pd.MultiIndex(levels, codes, names=names)
        case "category index", [codes, categories, ordered, name]:
            return pd.Index(pd.Categorical.from_codes(codes, categories, ordered), name=name)
        case "index", [values, dtype, name]:
            index = pd.Index(_array(values), name=name, tupleize_cols=False)
            with contextlib.suppress(TypeError, ValueError, ImportError):  # a dtype unknown here
                index = index.astype(dtype) if dtype != "str" else index
            return index
        case "frame", columns:
            return pd.DataFrame({name: _array(values) for name, values in columns.items()})
        case "interval", ends:
            return pd.Interval(*ends)
        case "family", [family, settings, link, link_settings]:
            from statsmodels.genmod import families

            link_function = getattr(families.links, link)()
            vars(link_function).update(link_settings)
            return getattr(families, family)(link=link_function, check_link=False, **settings)
        case "object", [name, pickled]:
            try:
                return updated(pickle.loads(pickled))
            except Exception as error:
                return Unavailable(name, str(error))
    return Unavailable(*content)


def updated(value: Any) -> Any:
    """A learner from an older scikit-learn, given the defaults of the parameters added since."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            updated(item)
    elif hasattr(value, "get_params") and not isinstance(value, type):
        for name, parameter in inspect.signature(type(value)).parameters.items():
            if hasattr(value, name):
                updated(getattr(value, name))
            elif parameter.default is not parameter.empty:
                setattr(value, name, parameter.default)
    return value


def _values(column: pd.Index | pd.Series) -> Any:
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object)
    return values.tolist() if values.dtype == object else values


def _array(values: Any) -> Any:
    return np.fromiter(values, object, len(values)) if isinstance(values, list) else values


def _is_statsmodels(value: Any) -> bool:
    return type(value).__module__.startswith("statsmodels.genmod.families") and not hasattr(
        value,
        "dbn",  # a link made from a distribution is more than its numbers
    )


def _settings(value: Any) -> dict[str, Any]:
    return {k: v for k, v in vars(value).items() if k in ("alpha", "power", "var_power", "eql")}
