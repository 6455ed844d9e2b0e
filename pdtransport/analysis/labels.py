"""Readable names for reports and plots. Tidy frames keep the raw ones."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pdtransport.errors import TransportError, suggestion
from pdtransport.formulas.values import plain
from pdtransport.notes import Notes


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
