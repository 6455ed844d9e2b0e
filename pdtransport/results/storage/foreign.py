"""Other libraries' objects in a saved result, described so that their versions do not matter."""

from __future__ import annotations

import contextlib
import datetime
import importlib.util
import inspect
import io
import pickle
import zoneinfo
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
    if isinstance(value, pd.DatetimeIndex) and (zone := _zone_of(value.tz)) is not None:
        return "zoned index", [value.tz_convert(None).to_numpy(), zone, value.name]
    if isinstance(value, datetime.datetime) and (zone := _zone_of(value.tzinfo)) is not None:
        return "zoned time", [pd.Timestamp(value).tz_convert(None).to_datetime64(), zone]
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
        case "zoned index", [instants, zone, name]:
            return _in_zone(pd.DatetimeIndex(instants, name=name), zone)
        case "zoned time", [instant, zone]:
            return _in_zone(pd.Timestamp(instant), zone)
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
                return updated(_WithoutPytz(io.BytesIO(pickled)).load())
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


def _zone_of(zone: datetime.tzinfo | None) -> str | float | None:
    """A time zone's name, or its fixed offset in seconds, whichever library made it; or None."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    offset = zone.utcoffset(None)
    return None if offset is None else offset.total_seconds()


def _in_zone(instants: Any, zone: str | float) -> Any:
    """Times in UTC, shown in a zone that ``_zone_of`` gave. They stay in UTC if it is unknown."""
    in_utc = instants.tz_localize("UTC")
    if not isinstance(zone, str):
        return in_utc.tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    try:
        return in_utc.tz_convert(zone)
    except KeyError:
        return in_utc


class _WithoutPytz(pickle.Unpickler):
    """Opens pandas 2's time zones as the standard library's, if pytz is not installed."""

    def find_class(self, module: str, name: str) -> Any:
        if module == "pytz" and importlib.util.find_spec("pytz") is None:
            if name == "_p":
                return lambda zone, *_: zoneinfo.ZoneInfo(zone)
            if name == "_UTC":
                return lambda: datetime.timezone(datetime.timedelta(0))
            if name == "FixedOffset":
                return lambda minutes: datetime.timezone(datetime.timedelta(minutes=minutes))
        return super().find_class(module, name)


def _values(column: pd.Index | pd.Series) -> Any:
    """A column's values: an array of a NumPy dtype, a list of objects, or a category index."""
    if isinstance(column, pd.Series) and isinstance(column.dtype, pd.CategoricalDtype):
        return pd.CategoricalIndex(column)  # the first category of a status is censoring
    values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(object)
    return values.tolist() if values.dtype == object else values


def _array(values: Any) -> Any:
    """What ``_values`` gave, with a list made an array again, so that tuples stay single items."""
    return np.fromiter(values, object, len(values)) if isinstance(values, list) else values


def _is_statsmodels(value: Any) -> bool:
    """Whether it is a family or link of statsmodels that its name and settings describe whole."""
    from_distribution = hasattr(value, "dbn")  # such a link is more than its numbers
    return (
        type(value).__module__.startswith("statsmodels.genmod.families") and not from_distribution
    )


def _settings(value: Any) -> dict[str, Any]:
    """The parameters of a statsmodels family or link, by name."""
    return {k: v for k, v in vars(value).items() if k in ("alpha", "power", "var_power", "eql")}
