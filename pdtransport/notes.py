"""Notes: what an analysis tells its caller beside the numbers, as records with codes."""

from __future__ import annotations

import string
import sys
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from numbers import Real
from types import FrameType
from typing import Any, TypeVar

from pdtransport.errors import TransportWarning, counted, listing

Label = TypeVar("Label")
UNRECORDED = "unrecorded"  # the code of a note that was saved as a bare sentence, before format 3


class Gravity(IntEnum):
    """How much a note matters. Saved results hold these numbers."""

    NOTE = 0  # shown in the summary
    WARNING = 1  # also raised as a TransportWarning
    ALARM = 2  # a warning that the data cannot support the estimate
    CHANGE = 3  # a note on something that changed a number; shown wherever the result prints


@dataclass(frozen=True)
class About:
    """Whom a note concerns, by the caller's own labels. None stands for all of them."""

    arm: Hashable | None = None
    subgroup: Hashable | None = None
    trial: Hashable | None = None
    horizon: float | None = None

    @property
    def in_subgroup(self) -> str:
        """The end of a phrase, " in subgroup 'F'"; nothing for the whole target."""
        return "" if self.subgroup is None else f" in subgroup {self.subgroup!r}"

    def __str__(self) -> str:
        """The arm in a sentence: "arm 1", or "arm 1 of subgroup 'F'"."""
        subgroup = "" if self.subgroup is None else f" of subgroup {self.subgroup!r}"
        return f"arm {self.arm!r}{subgroup}"


EVERYONE = About()


class _Formatter(string.Formatter):
    """``str.format`` with two more specifications.

    ``{n:count row}`` gives "1 row" or "2,500 rows". ``{levels:list}`` quotes the first six items
    of a sequence and counts the rest; ``{levels:list 3}`` quotes three.
    """

    def format_field(self, value: Any, format_spec: str) -> str:
        kind, _, detail = format_spec.partition(" ")
        if kind == "count":
            return counted(value, detail)
        if kind == "list":
            return listing(value, int(detail)) if detail else listing(value)
        return format(value, format_spec)


@dataclass(frozen=True)
class Finding:
    """The record behind a note. Its sentence is made from it, and is never read back."""

    code: str  # an identifier that stays the same in every release
    gravity: Gravity
    template: str  # with a {placeholder} for each field, and {about}
    fields: Mapping[str, Any] = field(default_factory=dict)  # text, numbers, or tuples of them
    about: About = EVERYONE
    source: str = ""  # what it came from, to stand before it, such as "Trial 'B': "
    imputations: tuple[int, int] | None = None  # it arose in so many, of so many

    @property
    def sentence(self) -> str:
        text = self.source + _Formatter().format(self.template, about=self.about, **self.fields)
        if self.imputations is None:
            return text
        return "{} (In {} of {} imputations.)".format(text, *self.imputations)

    @property
    def topic(self) -> Hashable:
        """What stays the same when only the figures differ, as they do between imputations."""
        words = tuple((k, v) for k, v in self.fields.items() if not isinstance(v, Real))
        return self.code, words, self.about, self.source

    @property
    def unattributed(self) -> Finding:
        """As it arose in a single analysis, before any merging."""
        return replace(self, about=replace(self.about, trial=None), source="", imputations=None)


class Note(str):
    """A sentence about a result, with the ``code`` and ``fields`` that it was made from."""

    finding: Finding

    def __new__(cls, finding: Finding) -> Note:
        note = super().__new__(cls, finding.sentence)
        note.finding = finding
        return note

    def __reduce__(self) -> tuple[type[Note], tuple[Finding]]:
        return Note, (self.finding,)

    @property
    def code(self) -> str:
        """What kind of note it is, such as ``"rows_dropped"``. Test this, not the words."""
        return self.finding.code

    @property
    def fields(self) -> Mapping[str, Any]:
        """The names and figures in the sentence."""
        return self.finding.fields

    @property
    def about(self) -> About:
        """The ``arm``, ``subgroup``, ``trial`` and ``horizon`` that it concerns, or None."""
        return self.finding.about


class Notes:
    """The notes of one analysis, each kept once, in the order in which they arose.

    ``add``, ``change``, ``warn`` and ``alarm`` each record a finding of that gravity::

        notes.warn("few_events", "There are only {n:count event} in {about}.", About(arm=1), n=3)

    A template is our own literal text. Whatever comes from the caller goes in a field.
    """

    def __init__(self, findings: Iterable[Finding] = ()) -> None:
        """The findings given here count as raised already: ``emit`` does not repeat them."""
        self._notes: dict[str, Note] = {}
        for finding in findings:
            self.record(finding)
        self._raised = set(self._notes)

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes.values())

    def __len__(self) -> int:
        return len(self._notes)

    @property
    def findings(self) -> list[Finding]:
        return [note.finding for note in self]

    def record(self, finding: Finding) -> None:
        note = Note(finding)
        self._notes.setdefault(note, note)

    def add(self, code: str, template: str, about: About = EVERYONE, /, **fields: Any) -> None:
        self.record(Finding(code, Gravity.NOTE, template, fields, about))

    def change(self, code: str, template: str, about: About = EVERYONE, /, **fields: Any) -> None:
        self.record(Finding(code, Gravity.CHANGE, template, fields, about))

    def warn(self, code: str, template: str, about: About = EVERYONE, /, **fields: Any) -> None:
        self.record(Finding(code, Gravity.WARNING, template, fields, about))

    def alarm(self, code: str, template: str, about: About = EVERYONE, /, **fields: Any) -> None:
        self.record(Finding(code, Gravity.ALARM, template, fields, about))

    def of(self, *gravities: Gravity) -> list[Note]:
        """The notes of each of these gravities in turn."""
        return [note for wanted in gravities for note in self if note.finding.gravity == wanted]

    @property
    def warnings(self) -> list[Note]:
        """The alarms, and then the other warnings."""
        return self.of(Gravity.ALARM, Gravity.WARNING)

    def only(self, kept: Callable[[Finding], bool]) -> Notes:
        """A copy with some of the notes, which raises none of the old warnings again."""
        notes = Notes(filter(kept, self.findings))
        notes._raised = set(self._notes)
        return notes

    def merge(
        self,
        parts: Mapping[Label, Notes],
        attributed: Callable[[Finding, Label, int], Finding],
        figures_vary: bool = False,
    ) -> None:
        """Add the notes of several parts of a result, saying each thing once.

        What every part found is added as it stands. Anything else goes through ``attributed``,
        with its part's label and the number of parts that found it. If ``figures_vary``, findings
        on one topic count as the same, and the first part's figures stand for all.
        """

        def key(finding: Finding) -> Hashable:
            return finding.topic if figures_vary else finding.sentence

        keys = [set(map(key, notes.findings)) for notes in parts.values()]
        said = set(map(key, self.findings))
        for label, notes in parts.items():
            for finding in notes.findings:
                if key(finding) not in said:
                    count = sum(key(finding) in of_part for of_part in keys)
                    merged = finding if count == len(parts) else attributed(finding, label, count)
                    self.record(merged)
                    said.add(key(merged))

    def emit(self) -> None:
        """Raise each new warning once, attributed to the first line outside this package."""
        frame: FrameType | None = sys._getframe()
        depth = 1
        while frame and frame.f_globals.get("__name__", "").startswith("pdtransport."):
            frame, depth = frame.f_back, depth + 1
        for note in self.warnings:
            if note not in self._raised:
                self._raised.add(note)
                warnings.warn(TransportWarning(note), stacklevel=depth)
