"""What cannot be imputed, or only badly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pdtransport.arrays import Array
from pdtransport.errors import TransportError, counted
from pdtransport.notes import Notes
from pdtransport.study.imputation.chains import ChainColumn

_MOST_COEFFICIENTS = 1500  # in the model of one categorical column
_FEW_DONORS = 20  # with fewer known values, a column's model is mostly noise
# A level without any known value is refused if it has so many rows, and if gaps at the other rows'
# rate would leave it so with less than this chance. Then it was not measured, rather than unlucky.
_UNMEASURED_ROWS = 10
_UNMEASURED_CHANCE = 1e-3
# Such a level gets only a note if it has at most so many rows, and under this share of its group.
_STRAY_ROWS = 2
_STRAY_SHARE = 0.01
_SKEWED = 1.5  # the skewness of the known values; an exponential distribution has 2
_BY_OUTCOME = 3  # standard errors of the correlation between having a gap and the outcome


def check_donors(name: str, missing: Array, place: str, notes: Notes) -> None:
    """Refuse a column with no known value in a group of rows, and warn if it has few."""
    if missing.all():
        raise TransportError(
            f"{name!r} is missing throughout {place}, so there is nothing there to impute it from, "
            "and borrowing from elsewhere would assume the answer. Remove it from the call."
        )
    if missing.any() and (donors := int((~missing).sum())) < _FEW_DONORS:
        notes.warn(
            "few_donors",
            "{column!r} is known in only {n:count row} of {place}, too few to impute it "
            "well. Consider leaving it out of the formulas.",
            column=name,
            n=donors,
            place=place,
        )


def check_size(variables: Mapping[str, ChainColumn]) -> None:
    """Refuse an incomplete variable whose model would have too many coefficients."""
    width = sum(variable.width for variable in variables.values())
    for name, variable in variables.items():
        if (
            variable.missing.any()
            and variable.width * (width - variable.width) > _MOST_COEFFICIENTS
        ):
            raise TransportError(
                f"{name!r} has {variable.width + 1} levels, too many to impute from the other "
                "covariates. Merge levels, or give 'unknown' a level of its own."
            )


class UnmeasuredLevels:
    """Finds the levels of a category in which another column has no known value.

    ``check`` looks at one group of rows, and refuses a level that was plainly not measured.
    ``report`` then says once, for each pair of columns, which rare levels are left.
    """

    def __init__(self) -> None:
        self._rare: dict[tuple[str, str], dict[object, int]] = {}  # rows, by columns and level
        self._sizeable: set[tuple[str, str]] = set()  # the pairs with more than a few stray rows

    def check(
        self, name: str, variables: Mapping[str, ChainColumn], needed: Array, place: str
    ) -> None:
        """Check the column ``name`` against each category, on the rows where it is ``needed``."""
        column = variables[name]
        for by, category in variables.items():
            if by == name or not category.categorical:
                continue
            for code in category.levels_without(column):
                gaps = (category.values == code) & ~category.missing & needed
                if not (n := int(gaps.sum())):
                    continue
                level = category.labels[code]
                rate = column.missing[~gaps].mean()
                if n >= _UNMEASURED_ROWS and rate**n < _UNMEASURED_CHANCE:
                    raise TransportError(
                        f"{name!r} is missing in all {counted(n, 'row')} of {place} where {by!r} "
                        f"is {level!r}, so it could only be imputed by taking them to be like "
                        f"another level. If they are, merge the levels of {by!r}. Otherwise leave "
                        f"that level out with eligible=, or do without {name!r}."
                    )
                rows = self._rare.setdefault((name, by), {})
                rows[level] = rows.get(level, 0) + n
                if n > _STRAY_ROWS or n >= _STRAY_SHARE * len(gaps):
                    self._sizeable.add((name, by))

    def report(self, notes: Notes) -> None:
        """Warn of the rare levels that ``check`` let pass, or only note them if they are strays."""
        for (name, by), rows in self._rare.items():
            say = notes.warn if (name, by) in self._sizeable else notes.add
            say(
                "level_without_donors",
                "Where {by!r} is {levels:list}, {column!r} has no known value in the same arm or "
                "source. It was imputed for {n:count row} as for an average level. Consider "
                "merging rare levels.",
                by=by,
                levels=tuple(rows),
                column=name,
                n=sum(rows.values()),
            )


def check_skew(name: str, column: ChainColumn, outcomes: Sequence[Array], notes: Notes) -> None:
    """Note a skewed number whose gaps in an arm go with the outcome, which is NaN where lost."""
    if column.categorical:
        return
    known = column.values[~column.missing]
    if abs(np.mean((known - known.mean()) ** 3)) < _SKEWED * known.std() ** 3:
        return
    for outcome in outcomes:
        seen = ~np.isnan(outcome)
        y, gap = outcome[seen], column.missing[seen]
        covariance = np.mean((y - y.mean()) * gap) if len(y) else 0
        if covariance and abs(covariance) > _BY_OUTCOME * y.std() * gap.std() / np.sqrt(len(y)):
            notes.add(
                "skewed_and_missing_by_outcome",
                "{column!r} is skewed, and whether it is missing goes with the outcome. If it "
                "modifies the effect, imputation may leave a bias: in simulated trials of 500, "
                "95% intervals covered about 90%. Report the result with that caution.",
                column=name,
            )
