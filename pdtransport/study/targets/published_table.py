"""A target that is known only from a paper's table of baseline characteristics."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pdtransport.arrays import Array
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.options import Moments
from pdtransport.request.request import Request
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.moments.entries import check_ties, read_table
from pdtransport.study.moments.formula import matching_formula
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.targets.target import StatedMoments, Target


@dataclass(frozen=True)
class PublishedTable(Target):
    """``population=Moments(...)``. It has no rows, and its means have their own sampling error."""

    has_rows = False
    heading = "Published"

    stated: StatedMoments

    @classmethod
    def claims(cls, population: Any) -> bool:
        return isinstance(population, Moments)

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        for name in ("population_size", "subsample"):
            yield (
                getattr(request, name) is not None,
                f"{name} describes rows of non-participants, and this call uses none. Remove it.",
            )
        yield (
            request.uses_outcome_model
            or not request.uses_weights
            or not request.calibrates
            or request.by,
            "A published table has no rows, and outcome models, logistic weights, strata and "
            "subgroups need the target's rows. Use iow or weights, with calibration and no by.",
        )
        yield (
            request.design.block != "outside",
            "A published table describes the target itself. Use iow with its default target.",
        )
        yield (
            request.variance == "influence" and not request.matches,  # as others report a MAIC
            "variance='influence' would leave out the uncertainty of the published table. "
            "Use variance='sandwich'.",
        )
        yield (
            request.trim,
            "trim needs the covariates of each person in the target, which a published table does "
            "not give. Use eligible= on columns that are known for everyone.",
        )

    @classmethod
    def implied_terms(cls, request: Request) -> list[str]:
        table: Moments = request.population
        entries = [*table.means, *(table.medians or ())]
        return list(map(str, entries)) if request.participation is None else []

    @classmethod
    def participation_formula(cls, request: Request, columns: tuple[str, ...], notes: Notes) -> str:
        return matching_formula(
            request.population, request.participation, columns, notes, request.functions
        )

    @classmethod
    def categorical_columns(cls, request: Request) -> list[str]:
        table: Moments = request.population
        return [name for name, entry in table.means.items() if isinstance(entry, Mapping)]

    @classmethod
    def read(
        cls,
        request: Request,
        roles: Roles,
        frames: Frames,
        positions: Array,
        matrices: Mapping[str, Matrix],
        described: Sequence[Amount | Categories],
    ) -> Self:
        terms, matrix = roles.right["participation"], matrices["participation"]
        stated = read_table(request, terms, matrix, described, frames)
        check_ties(request.population, frames, positions)
        return cls(stated)

    @property
    def error_rows(self) -> int:
        return len(self.stated.means)

    def describes(self, covariate: Amount | Categories) -> bool:
        return covariate.name in self.stated.described

    def without(self, whole: Mapping[str, Matrix], reduced: Mapping[str, Matrix]) -> Self:
        stated, matrix = self.stated, reduced["participation"]
        means, sds = matrix.carried_over(whole["participation"], stated.means, stated.sds)
        return replace(self, stated=replace(stated, means=means, sds=sds))

    def people(self, request: Request) -> str:
        return "the population that the published table describes"

    def facts(
        self, request: Request, study: Study, name: str, number: Callable[[float], str]
    ) -> Iterator[str]:
        size = f" of {self.stated.n:,} people" if self.stated.n else ""
        yield f"Target: a published table{size}"

    def sentences(self, request: Request) -> Iterator[str]:
        yield from super().sentences(request)
        if self.stated.n:
            yield (
                "The table's sampling error was included, with correlations from the weighted "
                "trial."
            )

    def overlap_remedy(self, request: Request) -> str:
        return "match on fewer terms, or restrict the trial with eligible="
