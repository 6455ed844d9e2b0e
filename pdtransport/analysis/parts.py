"""An analysis that is put together from several: one for each imputation, or for each trial."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from pdtransport.analysis.analysis import Analysis, Part, PartRole
from pdtransport.notes import UNRECORDED, Finding, Notes


@dataclass(kw_only=True)
class Composite(Analysis, ABC):
    """Several analyses of one call, with joint estimates and merged notes.

    Its ``models`` and ``weights`` are those of its lead member, and describe the call. A report
    reads the members through ``parts(role)``, as it would a single analysis.
    """

    role: ClassVar[PartRole]  # what its members are
    figures_vary: ClassVar[bool]  # whether members' notes that differ only in figures are one
    joint_code: ClassVar[str]  # of the warning that ``of`` may give about the joint estimates

    members: Sequence[Part]
    merged_notes: Notes

    @classmethod
    @abstractmethod
    def of(cls, members: Sequence[Part], notes: Notes) -> Composite:
        """Join the members. ``notes`` are the call's own, to which the members' are added."""

    @staticmethod
    @abstractmethod
    def lead(members: Sequence[Part]) -> Analysis:
        """The member that stands for all of them wherever there is room for only one."""

    @abstractmethod
    def _attributed(self, finding: Finding, label: object, count: int) -> Finding:
        """A note that only ``count`` members have, saying so; ``label`` is the first of them."""

    @property
    def notes(self) -> Notes:
        return self.merged_notes

    @property
    def analyses(self) -> list[Analysis]:
        """The members, without their labels."""
        return [member.analysis for member in self.members]

    def parts(self, role: PartRole) -> list[Part]:
        if role != self.role:
            return super().parts(role)
        return [
            Part(label, replace(analysis, names=self.names)) for label, analysis in self.members
        ]

    def mapped(self, change: Callable[[Analysis], Analysis]) -> Analysis:
        changed = [Part(label, analysis.mapped(change)) for label, analysis in self.members]
        return replace(self.of(changed, self._notes_of_its_own()), names=self.names)

    def _merge_notes(self) -> None:
        """Add the members' notes. Those saved as bare sentences were merged before saving."""
        recorded = {
            label: analysis.notes.only(lambda finding: finding.code != UNRECORDED)
            for label, analysis in self.members
        }
        self.notes.merge(recorded, self._attributed, self.figures_vary)

    def _notes_of_its_own(self) -> Notes:
        """The notes that came neither from the members nor from their joint estimates."""
        of_members = {f.unattributed.topic for part in self.analyses for f in part.notes.findings}
        return self.notes.only(
            lambda f: (
                f.code == UNRECORDED
                or (f.code != self.joint_code and f.unattributed.topic not in of_members)
            )
        )
