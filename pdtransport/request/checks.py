"""Checks of single values. Where one takes a ``name``, that is the option's, for the error."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Integral, Real
from types import UnionType
from typing import Any

import numpy as np

from pdtransport.errors import TransportError, listing


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    """Refuse a value that is not among the choices. True does not pass for 1."""
    if not isinstance(value, str | Real) or isinstance(value, bool) or value not in choices:
        raise TransportError(f"{name} must be one of {listing(choices, 12)}, not {value!r}.")


def check_whole(name: str, value: object, least: int, most: float = math.inf) -> None:
    """Refuse anything but an integer from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise TransportError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise TransportError(f"{name} must be at most {most:,}, not {value:,}. Choose fewer.")


def is_number(value: object) -> bool:
    """Whether a value is a finite real number, and not True or False."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_fraction(name: str, value: Any, allow_one: bool = False) -> None:
    """Refuse anything but a number in (0, 1), or in (0, 1] if ``allow_one``."""
    if not is_number(value) or not (0 < value < 1 or (allow_one and value == 1)):
        raise TransportError(f"{name} must be a number between 0 and 1, not {value!r}.")


def check_seed(seed: object) -> None:
    """Refuse anything but None or a whole number of at least 0."""
    if seed is not None:
        check_whole("seed", seed, 0)


def check_number(name: str, value: object) -> None:
    """Refuse anything but a finite real number."""
    if not is_number(value):
        raise TransportError(f"{name} must be a number, not {value!r}.")


def check_type(name: str, value: object, kind: type | UnionType, wanted: str) -> None:
    """Refuse a value of another type. ``wanted`` ends the sentence "... must be"."""
    if not isinstance(value, kind):
        raise TransportError(f"{name} must be {wanted}, not {type(value).__name__}.")


def check_jobs(n_jobs: object) -> None:
    """Refuse a number of workers that joblib would not take. -1 means every core."""
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise TransportError(f"n_jobs must be a non-zero whole number, not {n_jobs!r}.")


def as_several(value: Any, most: int) -> tuple[Any, ...]:
    """One value or several as a tuple, unchecked, with NumPy's numbers made Python's.

    Of more than ``most`` values, only enough are read to show that there are too many. A timedelta
    stays one, to be refused: as a number it would lose its unit.
    """
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    has_axes = getattr(value, "ndim", 1) > 0
    several = isinstance(value, Iterable) and has_axes and not isinstance(value, str)
    return tuple(
        item.item() if isinstance(item, np.number) and item.dtype.kind != "m" else item
        for item in islice(value if several else [value], most + 1)
    )


def check_names(name: str, value: Any) -> tuple[str, ...]:
    """One column's name or several, as a tuple."""
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(item, str) for item in names):
        raise TransportError(f"{name} must be a list of column names, not {value!r}.")
    return names
