"""A target that is known only from a paper's table of baseline characteristics."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pdtransport.arrays import Array
from pdtransport.formulas.wording import Labels
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.options import Moments
from pdtransport.request.request import Request
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.moments.entries import check_ties, read_table
from pdtransport.study.moments.formula import matching_formula
from pdtransport.study.moments.margins import DISCRETE
from pdtransport.study.moments.stand_ins import with_stand_ins
from pdtransport.study.moments.tabulated import read_tabulated
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Study
from pdtransport.study.roles.assignment import Roles
from pdtransport.study.targets.target import StandIns, StatedMoments, Target


@dataclass(frozen=True)
class PublishedTable(Target):
    """``population=Moments(...)``. Its means have their own sampling error.

    It has no rows of its own. A call whose estimator has an outcome model gives it stand-ins.
    """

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
            not request.calibrates
            or request.by
            or (request.uses_score and not request.uses_weights),
            "A published table has no rows, and logistic weights, strata and subgroups need the "
            "target's rows. Use iow, om, dr or weights, with calibration and no by.",
        )
        yield (
            request.learners and request.uses_outcome_model,
            "With a published table, the outcome model predicts for rows that stand for it, and "
            "a learner's error there cannot be counted. Give the model a formula with splines.",
        )
        yield (
            request.design.block != "outside",
            "A published table describes the target itself. Leave target at its default.",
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
        modelled = roles.right["outcome"].columns if request.uses_outcome_model else ()
        stated = read_table(request, terms, matrix, described, frames, positions, modelled)
        check_ties(request.population, frames, positions)
        return cls(stated)

    @classmethod
    def completed(cls, request: Request, roles: Roles, frames: Frames, study: Study) -> Study:
        return (
            with_stand_ins(request, roles, frames, study) if request.uses_outcome_model else study
        )

    def tabulated(
        self, request: Request, frames: Frames, positions: Array, known: Collection[str]
    ) -> tuple[Amount | Categories, ...]:
        return tuple(read_tabulated(request, frames, positions, known))

    @property
    def error_rows(self) -> int:
        return len(self.stated.means if self.stand_ins is None else self.stand_ins.slopes)

    def describes(self, covariate: Amount | Categories) -> bool:
        return covariate.name in self.stated.described

    def without(self, whole: Mapping[str, Matrix], reduced: Mapping[str, Matrix]) -> Self:
        stated, matrix = self.stated, reduced["participation"]
        means, sds = matrix.carried_over(whole["participation"], stated.means, stated.sds)
        return replace(self, stated=replace(stated, means=means, sds=sds))

    def people(self, request: Request) -> str:
        return "the population that the published table describes"

    def facts(
        self,
        request: Request,
        study: Study,
        name: str,
        number: Callable[[float], str],
        labels: Labels,
    ) -> Iterator[str]:
        size = f" of {self.stated.n:,} people" if self.stated.n else ""
        yield f"Target: a published table{size}"
        if method := _method(request):
            yield f"Method: {method}"
        if self.stand_ins is not None and self.stand_ins.margins:
            assumed = _assumptions(request, self.stand_ins, labels)
            yield f"Assumed of the table's people: {assumed}"

    def sentences(self, request: Request, labels: Labels) -> Iterator[str]:
        yield from super().sentences(request, labels)
        stand_ins = self.stand_ins
        if stand_ins is not None and stand_ins.margins:
            yield (
                f"Predictions were averaged over {len(stand_ins.shares):,} quasi-random rows from "
                "a Gaussian copula, weighted to reproduce the table exactly. We assumed "
                f"{_assumptions(request, stand_ins, labels)}."
            )
        if self.stated.n:
            source = "the weighted trial" if stand_ins is None else "those rows"
            yield f"The table's sampling error was included, with correlations from {source}."

    def overlap_remedy(self, request: Request) -> str:
        return "match on fewer terms, or restrict the trial with eligible="


def _method(request: Request) -> str:
    """The method's name as an assessor knows it; nothing for weights alone."""
    matching = "matching-adjusted indirect comparison (MAIC)"
    if request.treatment is not None and not request.matches:
        matching += " with each arm matched separately"
    simulation = "simulated treatment comparison (STC) by G-computation"
    if not request.uses_outcome_model:
        return matching if request.estimator else ""
    if request.uses_weights:
        return f"doubly robust combination of a {simulation} and a {matching}"
    return simulation


def _assumptions(request: Request, stand_ins: StandIns, labels: Labels) -> str:
    """What the stand-ins assume of the outcome model's covariates, beyond the table."""
    clauses = []
    for family in dict.fromkeys(stand_ins.margins.values()):
        columns = (name for name, margin in stand_ins.margins.items() if margin == family)
        names = ", ".join(map(labels.column, columns))
        shape = "only the trial's values" if family == DISCRETE else f"a {family} distribution"
        clauses.append(f"{shape} for {names}")
    correlations = request.population.correlations
    if len(stand_ins.margins) < 2:
        return clauses[0]
    if isinstance(correlations, float):
        clauses.append(f"a correlation of {correlations:g} between all covariates")
    elif correlations:
        clauses.append("the correlations that were given, and the trial's for any other pair")
    else:
        clauses.append("the trial's correlations")
    return "; ".join(clauses)
