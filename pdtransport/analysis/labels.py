"""Readable names for reports and plots. Tidy frames keep the raw ones."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pdtransport.errors import TransportError, suggestion
from pdtransport.formulas.values import plain
from pdtransport.notes import Notes

# Where a frame's ``attrs`` may map its columns to their labels. ``pandas.read_spss`` fills the
# first. ``pandas.read_stata`` leaves nothing, so the second is named after its reader's method.
_LABELS_IN_ATTRS = ("column_names_to_labels", "variable_labels")
# Keys of ``labelled`` that name a part of any analysis, and not a column that is so called.
_RESERVED = ("target", "trial", "study", "outcome", "time", "threshold")


@dataclass(frozen=True)
class Names:
    """The caller's names for columns and, by column, for their levels."""

    columns: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)

    @classmethod
    def of_frames(cls, frames: Iterable[pd.DataFrame], outcome: str | None) -> Names:
        """The variable labels in the frames' ``attrs``; the first frame's take precedence.

        ``outcome`` is the column of the outcome, or of its times. A label that two columns share
        tells neither apart, and is left out. So are the labels of values: ``attrs`` outlive a
        recoding, after which they would name the wrong people.
        """
        labels: dict[str, str] = {}
        for frame, key in itertools.product(frames, _LABELS_IN_ATTRS):
            if isinstance(stored := frame.attrs.get(key), Mapping):
                for name, label in stored.items():
                    if name in frame.columns and isinstance(label, str) and label.strip():
                        labels.setdefault(str(name), label.strip())
        uses = Counter(labels.values())
        reserved = set(_RESERVED) - ({outcome} & {"outcome", "time"})
        return cls({k: v for k, v in labels.items() if uses[v] == 1 and k not in reserved})

    def column(self, name: str, default: str | None = None) -> str:
        """A column's name; without one, ``default`` or else the raw name."""
        return self.columns.get(name, name if default is None else default)

    def level(self, name: str, level: Any, prefix: str = "") -> str:
        """A level's name, by the level or its text; without one, ``prefix`` and the level."""
        labels = self.levels.get(name, {})
        return labels.get(level, labels.get(str(level), f"{prefix}{level}"))

    def updated(self, mapping: Any) -> Names:
        """A copy with the entries of a mapping given to ``labelled`` added."""
        if not isinstance(mapping, Mapping):
            raise TransportError("labelled needs a mapping, such as {'SEX': {'F': 'Women'}}.")
        columns, levels = dict(self.columns), dict(self.levels)
        for name, entry in mapping.items():
            for item in entry if isinstance(entry, tuple) else (entry,):
                if isinstance(item, str):
                    columns[str(name)] = item
                elif isinstance(item, Mapping):
                    labels = {level: str(label) for level, label in item.items()}
                    levels[str(name)] = {**levels.get(str(name), {}), **labels}
                else:
                    raise TransportError(
                        f"The label of {name!r} must be a name, a mapping of its levels' names, or "
                        f"a tuple of both; not {entry!r}."
                    )
        return Names(columns, levels)

    def check_slips(self, known: Mapping[str, Collection[Any]], notes: Notes) -> None:
        """Warn of keys that name nothing, given what can be named and the levels of each.

        A spare label for a level passes if every level has one: those rows may be ineligible.
        """
        keys = {**self.columns, **self.levels}
        if unused := tuple(name for name in keys if name not in known):
            hints = (suggestion(name, (k for k in known if k not in keys)) for name in unused)
            notes.warn(
                "label_unused",
                "The label for {names:list} is not used: the result has no such name.{hint}",
                names=unused,
                hint=next(filter(None, hints), ""),
            )
        for name, labels in self.levels.items():
            levels = tuple(known.get(name, ()))
            spare = tuple(key for key in labels if key not in {*levels, *map(str, levels)})
            if spare and any(level not in labels and str(level) not in labels for level in levels):
                notes.warn(
                    "level_labels_unused",
                    "The label for {spare:list} in {name!r} is not used: its levels are "
                    "{levels:list}.",
                    spare=tuple(map(plain, spare)),
                    name=name,
                    levels=levels,
                )
