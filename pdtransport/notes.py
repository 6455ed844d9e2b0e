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

from pdtransport.errors import TransportWarning, counted, listing, remember_raised

Label = TypeVar("Label")
UNRECORDED = "unrecorded"  # the code of a note that was saved as a bare sentence, before format 3

# Poor overlap shows in several checks at once, and gives one warning: that of the first of these
# codes to arise. Each other one adds its clause.
_SIGNS_OF_POOR_OVERLAP = {
    "weights_failed": "the weights could not be fitted",
    "tiny_ess": "an arm's effective sample size is {ess:.3g}",
    "extreme_imbalance": "imbalance remains in {covariates:list 3} with an SMD of {smd:.2f}",
    "extreme_extrapolation": "the model extrapolates in {covariates:list 3}",
    "small_ess": "an arm's effective sample size is {ess:.3g}",
    "few_at_risk": "few are still at risk at time {about.horizon:g}, with an ESS of {ess:.2g}",
    "extrapolation": "the model extrapolates in {covariates:list 3}",
    "incomplete_overlap": "{share:.0%} of the target lies outside {source}'s range of {variable}",
    "imbalance": "imbalance remains in {covariates:list 3} with an SMD of {smd:.2f}",
    "variance_ratio": "the variance of {column!r} is {ratio:.2g} times the target's",
    "influential_unit": "{unit} carries {share:.0%} of the variance, and without it the estimate "
    "moves from {estimate:.3g} to {without:.3g}{points}",
}
# The first of these fields that a finding has says how bad it is: +1 if more is worse.
_WORSE = {"severity": 1, "ess": -1, "p": -1, "df": -1, "smd": 1, "share": 1, "growth": 1}
_MOST_PLACES = 3  # that a warning lists; it counts the rest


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
    by: str | None = field(default=None, compare=False)  # the variable that has the subgroups

    @property
    def _subgroup(self) -> str:
        return f"subgroup {self.subgroup!r}" + ("" if self.by is None else f" of {self.by!r}")

    @property
    def in_subgroup(self) -> str:
        """The end of a phrase, " in subgroup 'F' of 'sex'"; nothing for the whole target."""
        return "" if self.subgroup is None else f" in {self._subgroup}"

    def __str__(self) -> str:
        """The arm in a sentence: "arm 1", or "arm 1 of subgroup 'F' of 'sex'"."""
        subgroup = "" if self.subgroup is None else f" of {self._subgroup}"
        return f"arm {self.arm!r}{subgroup}"

    def phrases(self) -> list[str]:
        """Those of its subgroup, arm and horizon that it has, for a list of places."""
        phrases = [] if self.subgroup is None else [self._subgroup]
        if self.arm is not None:
            phrases.append(f"arm {self.arm!r}")
        if self.horizon is not None:
            phrases.append(f"time {self.horizon:g}")
        return phrases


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
    covers: tuple[Finding, ...] = ()  # other warnings of the same cause, for which it stands

    @property
    def sentence(self) -> str:
        """The whole text: its source, its filled template, and the warnings that it covers."""
        text = self.source + self._filled(self.template)
        if self.imputations is not None:
            text += " (In {} of {} imputations.)".format(*self.imputations)
        return text + self._elsewhere() + self._other_signs()

    def _filled(self, template: str) -> str:
        return _Formatter().format(template, about=self.about, **self.fields)

    def _elsewhere(self) -> str:
        """A sentence that lists the other places where the same was found, if there are any."""
        places = [other._place(self) for other in self.covers if other.code == self.code]
        listed = _some(place for place in places if place != self._place(self))
        if places and not listed:  # they differ only in their figures
            listed = counted(len(places), "more case")
        return f" Likewise: {listed}." if listed else ""

    def _place(self, lead: Finding) -> str:
        """Where it arose, with the names in which it differs from the ``lead`` finding."""
        about = replace(self.about, by=None) if lead.about.by else self.about
        names = [
            listing(value, 3) if isinstance(value, tuple) else value.strip()
            for name, value in self.fields.items()
            if _is_name(name, value) and value != lead.fields.get(name, value)
        ]
        whom = [phrase for phrase in about.phrases() if not any(phrase in name for name in names)]
        return ", ".join(filter(None, [self.source.rstrip(": "), *whom, *names]))

    def _other_signs(self) -> str:
        """A sentence with a clause for the worst finding of each other code that it covers."""
        clauses = []
        for code in dict.fromkeys(other.code for other in self.covers if other.code != self.code):
            worst = next(other for other in self.covers if other.code == code)
            clause = worst._filled(_SIGNS_OF_POOR_OVERLAP[code])
            if (block := worst._block) and block != self._block:
                clause += f" ({block})"
            clauses.append(clause)
        return f" Also, {'; '.join(clauses)}." if clauses else ""

    @property
    def _block(self) -> str:
        """Its trial and subgroup, in words."""
        subgroup = About(subgroup=self.about.subgroup, by=self.about.by)
        return ", ".join(filter(None, [self.source.rstrip(": "), *subgroup.phrases()]))

    @property
    def severity(self) -> float:
        """Larger for the worse of two findings with one code; 0 if its fields do not tell."""
        for name, sign in _WORSE.items():
            if isinstance(value := self.fields.get(name), Real):
                return sign * float(value)
        return 0.0

    @property
    def _words(self) -> tuple[tuple[str, Any], ...]:
        """The fields that say what it is about. In a sign of poor overlap, all are details."""
        if self.code in _SIGNS_OF_POOR_OVERLAP:
            return ()
        return tuple((k, v) for k, v in self.fields.items() if not isinstance(v, Real))

    @property
    def topic(self) -> Hashable:
        """A key shared by findings that differ only in their figures, as between imputations."""
        return self.code, self._words, self.about, self.source

    @property
    def cause(self) -> Hashable:
        """A key shared by the warnings that are to be given as one, wherever each arose.

        A check of an arm, subgroup or horizon may name something else in each place, such as a
        threshold, but must give the same ``reason``. Any other warning that names another column,
        say, has another cause.
        """
        result = self.source if self.about.trial is None else None  # of several that are shown
        if self.code in _SIGNS_OF_POOR_OVERLAP:
            return "poor overlap", result
        words = self._words
        if self.about.phrases():
            words = tuple((name, value) for name, value in words if not _is_name(name, value))
        return self.code, words, result

    @property
    def unattributed(self) -> Finding:
        """The finding as it arose in a single analysis, without its trial or imputations."""
        return replace(self, about=replace(self.about, trial=None), source="", imputations=None)


def _is_name(field_name: str, value: object) -> bool:
    """Whether a field names something: it is text or a list of labels, and is not the reason."""
    return isinstance(value, str | tuple) and field_name != "reason"


def _some(places: Iterable[str]) -> str:
    """The first few distinct places, and a count of the rest."""
    distinct = list(dict.fromkeys(filter(None, places)))
    more = len(distinct) - _MOST_PLACES
    return "; ".join(distinct[:_MOST_PLACES]) + (f"; and {more:,} more" if more > 0 else "")


def _precedence(finding: Finding) -> tuple[int, int, float]:
    """Sorts the warnings of one cause: alarms first, then by the kind of sign, then the worst."""
    signs = list(_SIGNS_OF_POOR_OVERLAP)
    rank = signs.index(finding.code) if finding.code in signs else 0
    return -finding.gravity, rank, -finding.severity


def _one_for_each_cause(findings: Iterable[Finding]) -> list[Finding]:
    """The findings in order, with the worst warning of each cause standing for the others."""
    groups: dict[Hashable, list[Finding]] = {}
    for number, finding in enumerate(findings):
        warns = finding.gravity in (Gravity.WARNING, Gravity.ALARM)
        key = finding.cause if warns and finding.code != UNRECORDED else number
        groups.setdefault(key, []).append(finding)
    ranked = (sorted(group, key=_precedence) for group in groups.values())
    return [
        replace(worst, covers=(*worst.covers, *others)) if others else worst
        for worst, *others in ranked
    ]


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

    @property
    def covers(self) -> list[Note]:
        """The other warnings of the same cause that this one sums up, each in full."""
        return [Note(finding) for finding in self.finding.covers]


class Notes:
    """The notes of one analysis, each kept once, in the order in which they arose.

    ``add``, ``change``, ``warn`` and ``alarm`` each record a finding of that gravity::

        notes.warn("few_events", "There are only {n:count event} in {about}.", About(arm=1), n=3)

    A template is our own literal text. Whatever comes from the caller goes in a field.

    ``findings`` has everything that was recorded. Readers get one warning for each cause: the worst
    case, with a list of the other places. A check need not arrange that, but two names of fields
    have a meaning there:

    - ``severity`` is larger where things are worse. With ``ess``, ``p``, ``share`` or another of
      ``_WORSE`` it is not needed.
    - ``reason`` is a sentence, such as an error's. All other text is a name, and is listed with its
      place if it differs from the worst case's.
    """

    def __init__(self, findings: Iterable[Finding] = ()) -> None:
        """The findings given here count as raised already: ``emit`` does not repeat them."""
        self._notes: dict[str, Note] = {}
        for finding in findings:
            self.record(finding)
        self.mark_raised()

    def __iter__(self) -> Iterator[Note]:
        return map(Note, _one_for_each_cause(self.findings))

    def __len__(self) -> int:
        return len(_one_for_each_cause(self.findings))

    @property
    def findings(self) -> list[Finding]:
        """Everything that was recorded, before the warnings of one cause are joined."""
        return [note.finding for note in self._notes.values()]

    def record(self, finding: Finding) -> None:
        """Keep a finding, unless an earlier one has the same sentence."""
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
        findings = _one_for_each_cause(self.findings)
        return [Note(f) for wanted in gravities for f in findings if f.gravity == wanted]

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
        on one topic count as the same, and the worst part's figures stand for all.
        """

        def key(finding: Finding) -> Hashable:
            return finding.topic if figures_vary else finding.sentence

        keys = [{key(f): f for f in reversed(notes.findings)} for notes in parts.values()]
        said = set(map(key, self.findings))
        for label, notes in parts.items():
            for finding in notes.findings:
                if key(finding) not in said:
                    alike = [of_part[key(finding)] for of_part in keys if key(finding) in of_part]
                    merged = max(alike, key=lambda f: f.severity)
                    if len(alike) < len(parts):
                        merged = attributed(merged, label, len(alike))
                    self.record(merged)
                    said.add(key(merged))

    def mark_raised(self) -> None:
        """Count every note so far as raised, so that ``emit`` does not repeat it."""
        self._raised = set(self._notes)

    def emit(self) -> None:
        """Raise each new warning once, attributed to the first line outside this package."""
        frame: FrameType | None = sys._getframe()
        depth = 1
        while frame and frame.f_globals.get("__name__", "").startswith("pdtransport."):
            frame, depth = frame.f_back, depth + 1
        new = [note.finding for note in self._notes.values() if note not in self._raised]
        self._raised.update(self._notes)
        for note in Notes(new).warnings:
            warnings.warn(TransportWarning(note), stacklevel=depth)
            remember_raised(note)
