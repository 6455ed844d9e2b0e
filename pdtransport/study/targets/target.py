"""What every target provides. The plain case is rows of the calling frame."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from pdtransport.arrays import Array
from pdtransport.formulas.wording import Labels
from pdtransport.notes import Notes
from pdtransport.request.conflicts import Conflicts
from pdtransport.request.request import Request
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.reading.frames import Frames

if TYPE_CHECKING:
    from pdtransport.study.record import Study
    from pdtransport.study.roles.assignment import Roles


@dataclass(frozen=True)
class StatedMoments:
    """What is stated of a target in place of its rows."""

    means: Array  # of the participation matrix's columns, on that matrix's scale
    sds: Array  # likewise; NaN where none is stated
    n: int | None  # the people behind them; None if they are exact
    described: Mapping[str, tuple[Array, Array]]  # by covariate: means and variances, own units


@dataclass(frozen=True)
class StandIns:
    """Rows that stand for a target which has none, so that an outcome model can predict for it.

    They are the points of an integral, and were not sampled. Only the participation and outcome
    matrices have them, after the study's own rows.
    """

    rows: slice  # in those matrices
    shares: Array  # (rows,): of the target, adding up to 1
    slopes: Array  # (the target's error rows, rows): what each error of 1 SD adds to the shares
    margins: Mapping[str, str]  # by covariate of the outcome model, the name of its distribution
    # By entry of the table that they reproduce, what each error adds to it: (error rows,).
    entry_errors: Mapping[str, Array] | None = None


@dataclass(frozen=True)
class Target:
    """The population that a result is about, in the form in which the caller gave it.

    The request's ``Design`` says who the target is; this says what the data have of it. Later steps
    ask for ``has_rows``, ``stated``, ``stand_ins`` and ``error_rows``, and never for the class.
    Rows may be a survey's or stand for counts of people: their weights are in ``Study.v``, and
    their sampling error is counted by ``Study.sampling``.

    The class methods serve while the study is being built, in the order in which they stand.
    """

    has_rows: ClassVar[bool] = True  # people with covariates, among the study's rows
    heading: ClassVar[str] = "Target"  # of its column in Table 1

    stated: StatedMoments | None = None
    stand_ins: StandIns | None = None

    # Reading it.

    @classmethod
    def claims(cls, population: Any) -> bool:
        """Whether a call's ``population`` is a target of this class."""
        return population is None

    @classmethod
    def refusals(cls, request: Request) -> Conflicts:
        """The options that such a target cannot serve."""
        yield from ()

    @classmethod
    def implied_terms(cls, request: Request) -> list[str]:
        """Terms that it puts in the participation formula, whose columns the frame must have."""
        return []

    @classmethod
    def open(
        cls,
        request: Request,
        frame: pd.DataFrame,
        population: Any,
        wanted: Collection[str],
        assign_roles: Callable[[Frames], Roles],
    ) -> Frames:
        """The calling frame, with the target's rows if they are elsewhere.

        ``wanted`` are the names in the call, and ``assign_roles`` says which columns it needs.
        """
        return Frames(frame, None, Notes(), wanted)

    @classmethod
    def participation_formula(
        cls, request: Request, columns: tuple[str, ...], notes: Notes
    ) -> str | None:
        """The formula whose terms tell the trial from this target."""
        return request.participation

    @classmethod
    def categorical_columns(cls, request: Request) -> list[str]:
        """The columns that it describes by their levels, whatever their dtype in the trial."""
        return []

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
        """The target of a study whose rows are at ``positions`` in the frames."""
        return cls()

    @classmethod
    def completed(cls, request: Request, roles: Roles, frames: Frames, study: Study) -> Study:
        """The study, with whatever its target adds once everything else has been read."""
        return study

    def tabulated(
        self, request: Request, frames: Frames, positions: Array, known: Collection[str]
    ) -> tuple[Amount | Categories, ...]:
        """The trial's values, at ``positions``, of the covariates it states besides ``known``."""
        return ()

    # What it has.

    @property
    def can_be_predicted(self) -> bool:
        """Whether it has rows, its own or stand-ins, over which to average an outcome model."""
        return self.has_rows or self.stand_ins is not None

    @property
    def error_rows(self) -> int:
        """How many independent errors it has beside those of sampled rows.

        Each is one more column of influence values, after the study's rows.
        """
        return 0

    def describes(self, covariate: Amount | Categories) -> bool:
        """Whether its mean of a covariate is known, so that balance can be judged."""
        return True

    def without(self, whole: Mapping[str, Matrix], reduced: Mapping[str, Matrix]) -> Self:
        """The target for the matrices that remain when a covariate is left out."""
        return self

    # Its words.

    def people(self, request: Request) -> str:
        """Who they are, to follow "in"; {arm} stands for a focal arm."""
        if request.design.block == "outside" and not request.population_apart:
            return f"{request.design.people} (the non-participants)"
        return request.design.people

    def name(self, request: Request) -> str:
        """What the summary calls the rows outside the trial."""
        return "Target" if request.population_apart else "Non-participants"

    def facts(
        self,
        request: Request,
        study: Study,
        name: str,
        number: Callable[[float], str],
        labels: Labels,
    ) -> Iterator[str]:
        """Its lines under "Data and models". ``number`` prints a total to three digits."""
        rows = study.rows
        if request.design.transports:
            line = f"{name}: {study.people(rows.outside):,} {study.unit}"
            if request.subsample:
                line += f", {study.people(rows.sampled):,} of them in the sub-sample"
            if request.weights or request.survey or request.population_size:
                line += f", with a total weight of {number(study.v[rows.outside].sum())}"
            yield line

    def sentences(self, request: Request, labels: Labels) -> Iterator[str]:
        """What the methods paragraph says of it, and of the weights that its rows carry."""
        if request.weights:
            weights = labels.column(request.weights)
            yield f"Every model and mean carried the sampling weights {weights}."
        if request.survey:
            yield f"The survey's rows carried its weights, {labels.column(request.survey.weights)}."
        if request.counts:
            yield f"Each row stood for {labels.column(request.counts)} people."
        if request.design.model_defined:
            yield (
                "Overlap weights defined the target, and their estimation counted in the variance."
            )

    def overlap_remedy(self, request: Request) -> str:
        """What to do when the source does not resemble it, to follow a semicolon."""
        return request.design.setting.overlap_remedy
