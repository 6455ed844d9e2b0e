"""Readable names for reports and plots. Tidy frames keep the raw ones."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pdtransport.errors import TransportError
from pdtransport.notes import Notes

_MISSPELT = 0.85  # difflib's likeness, above which a key is taken for a slip of a known name


@dataclass(frozen=True)
class Names:
    """The caller's names for columns and, by column, for their levels."""

    columns: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)

    def column(self, name: str, default: str | None = None) -> str:
        """A column's name; without one, ``default`` or else the raw name."""
        return self.columns.get(name, name if default is None else default)

    def level(self, name: str, level: Any, prefix: str = "") -> str:
        """A level's name, looked up by the level or its text; without one, ``prefix`` and the
        level.
        """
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
        """Warn of keys that seem misspelt, given the result's columns and their levels.

        Keys that resemble nothing may be meant for another result, and pass.
        """
        folded = {name.casefold(): name for name in known}
        for name in {**self.columns, **self.levels}:
            near = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=_MISSPELT)
            if name not in known and near and folded[near[0]] not in {*self.columns, *self.levels}:
                notes.warn(
                    "label_unused",
                    "The label for {name!r} is not used. Did you mean {nearest!r}?",
                    name=name,
                    nearest=folded[near[0]],
                )
        for name, labels in self.levels.items():
            levels = known.get(name, ())
            if levels and not {*labels} & {*levels, *map(str, levels)}:
                notes.warn(
                    "level_labels_unused",
                    "The labels for {name!r} are not used: its levels are {levels:list}.",
                    name=name,
                    levels=tuple(levels),
                )
