"""The numbers of a matching table: each row of a published table, beside the trial's own."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.baseline import is_binary
from pdtransport.analysis.diagnostics.weighting import source_groups
from pdtransport.arrays import Array, first_reaching, weighted_moments
from pdtransport.formulas.formula import variable_names
from pdtransport.request.options import Moments
from pdtransport.study.matrices.variables import Amount, Categories
from pdtransport.study.moments.entries import level_named, sd_factor
from pdtransport.study.moments.formula import above, spelling
from pdtransport.study.reading.described import columns_of, standardized_gap

Statistic: TypeAlias = Literal["mean", "median", "share", "missing"]
_HALF = np.array([0.5 - 1e-6, 0.5 + 1e-6])  # either side of a half, by more than matching misses it


@dataclass(frozen=True)
class MatchingRow:
    """One statistic of one characteristic. NaN stands wherever a figure is not known.

    ``values`` and ``sds`` are those of the trial, each of its arms if it has several, the published
    table, and the weighted trial if there are weights.
    """

    name: str  # of a column or a term, as the table has it
    statistic: Statistic
    level: Any  # whose share it is; None for a share of a condition or a 0/1 column
    values: Array
    sds: Array  # beside means
    smds: Array  # the trial's from the table: before weighting, and after it if there are weights
    matched: bool = False  # the weights reproduce it
    sd_matched: bool = False
    modelled: bool = False  # its columns are in the outcome model


def matching_rows(analysis: Analysis) -> list[MatchingRow]:
    """Every row of the published table, and then the columns that only ``describe`` names.

    After imputation the figures are averages over the completed data sets.
    """
    by_imputation = [list(_Matching(part).rows()) for _, part in analysis.parts("imputation")]
    return [
        replace(
            same[0],
            **{k: np.mean([getattr(row, k) for row in same], 0) for k in ("values", "sds", "smds")},
        )
        for same in zip(*by_imputation, strict=True)
    ]


class _Matching:
    """One data set's people with outcomes, before and after weighting, against a table."""

    def __init__(self, analysis: Analysis) -> None:
        study, request = analysis.study, analysis.request
        self.study = study
        self.table: Moments = request.population
        groups = source_groups(study)[: None if len(study.arms) > 1 else 1]
        self.before = [(rows, study.v[rows]) for _, rows in groups]
        self.after = [] if analysis.weights is None else [(study.rows.observed, analysis.weights)]
        known = (*study.covariates, *study.described, *study.tabulated)
        self.covariates = {spelling(covariate.name): covariate for covariate in known}
        self.matched: set[str] = set()
        if request.uses_weights:
            matrix = study.matrices["participation"]
            self.matched = set(map(spelling, (*matrix.names, *(c.name for c in matrix.categories))))
        self.modelled: set[str] = set()
        if request.uses_outcome_model:
            self.modelled = {name for used in study.matrices["outcome"].variables for name in used}
        self.shrink = sd_factor(request)

    def rows(self) -> Iterator[MatchingRow]:
        medians = self.table.medians or {}
        published = dict.fromkeys([*self.table.means, *medians])
        spellings = set(map(spelling, published))
        described = [c.name for c in self.study.described if spelling(c.name) not in spellings]
        for name in (*published, *described):
            covariate = self.covariates.get(spelling(name))
            columns = variable_names(name) or [name]
            modelled = name in self.modelled or self.modelled.issuperset(columns)
            if name in self.table.means or name in described:
                matched = spelling(name) in self.matched
                for row in self._means(name, covariate):
                    yield replace(row, matched=matched, modelled=modelled)
            if name in medians:
                matched = spelling(above(name, medians[name])) in self.matched
                row = self._median(name, self._numbers(covariate), medians[name])
                yield replace(row, matched=matched, modelled=modelled)
            if covariate is not None and (lacking := np.isnan(self._numbers(covariate))).any():
                yield self._share(name, "missing", None, lacking * 1.0, np.nan)

    def _numbers(self, covariate: Amount | Categories | None) -> Array:
        """An amount, or a category's codes, on the rows with outcomes; NaN where unknown."""
        rows = self.study.rows.observed
        if covariate is None:
            return np.full(rows.stop, np.nan)
        if isinstance(covariate, Categories):
            return np.where(covariate.codes[rows] < 0, np.nan, covariate.codes[rows])
        return columns_of(covariate, rows)[covariate.name]

    def _means(self, name: str, covariate: Amount | Categories | None) -> Iterator[MatchingRow]:
        """A mean, a share, or a share for each level: whichever the table gives."""
        entry, x = self.table.means.get(name, np.nan), self._numbers(covariate)
        levels = covariate.levels if isinstance(covariate, Categories) else (0, 1)
        if isinstance(covariate, Categories) and name not in self.table.means:
            entry = dict.fromkeys(levels, np.nan)
        if isinstance(entry, Mapping):
            for key, share in entry.items():
                level = level_named(key, levels)
                code = levels.index(level) if level in levels else -1
                has_level = np.where(np.isnan(x), np.nan, x.round() == code)
                yield self._share(name, "share", level, has_level, share)
        elif isinstance(covariate, Categories) and covariate.levels != (0, 1):
            yield self._mean(name, x * np.nan, entry)  # labels have no mean
        elif name not in self.table.sds and _is_condition(covariate):
            yield self._share(name, "share", None, x, entry)
        else:
            yield self._mean(name, x, entry)

    def _moments(self, x: Array) -> Array:
        """(groups before weighting and then after, 2): the mean and variance of ``x``."""
        return np.array([weighted_moments(x[rows], w) for rows, w in (*self.before, *self.after)])

    def _beside(self, figures: Array, published: float) -> Array:
        """The groups' figures with the published one in its place, before any weighted group."""
        return np.insert(figures, len(self.before), published)

    def _smds(self, moments: Array, mean: float, variance: float) -> Array:
        """As ``Balance.smd``: where the table has no variance, the trial's stands for it."""
        before = moments[0, 1]
        target = mean, before if np.isnan(variance) else variance
        means = (moments[0, 0], *moments[len(self.before) :, 0])
        return np.array([standardized_gap((m, before), target) for m in means])

    def _share(
        self, name: str, statistic: Statistic, level: Any, x: Array, share: float
    ) -> MatchingRow:
        moments = self._moments(x)
        values = self._beside(moments[:, 0], share)
        smds = self._smds(moments, share, share * (1 - share))
        return MatchingRow(name, statistic, level, values, values * np.nan, smds)

    def _mean(self, name: str, x: Array, mean: float) -> MatchingRow:
        """Before weighting an SD has the divisor n - 1. After it, it is on the table's footing."""
        moments, sd = self._moments(x), self.table.sds.get(name, np.nan)
        people = [self.study.people_per_row(rows) @ ~np.isnan(x[rows]) for rows, _ in self.before]
        factors = [n / max(n - 1, 1) for n in people] + [self.shrink**-2] * len(self.after)
        return MatchingRow(
            name,
            "mean",
            None,
            self._beside(moments[:, 0], mean),
            self._beside(np.sqrt(moments[:, 1] * factors), sd),
            self._smds(moments, mean, (sd * self.shrink) ** 2),
            sd_matched=any(spelling(f"{x}^2") in self.matched for x in (name, f"({name})")),
        )

    def _median(self, name: str, x: Array, median: float) -> MatchingRow:
        """Its SMDs are those of the share above the published median, against a half."""
        middles = [_middle(x[rows], w).mean() for rows, w in self.before]
        for rows, w in self.after:
            # With exactly half of the weight on each side, any value between the two is a median.
            low, high = _middle(x[rows], w)
            middles.append(median if low <= median < high else (low + high) / 2)
        is_above = np.where(np.isnan(x), np.nan, (x > median) & ~np.isclose(x, median, atol=0))
        if np.isnan(x).all():  # the column was not kept, but the condition that was matched may be
            is_above = self._numbers(self.covariates.get(spelling(above(name, median))))
        row = self._share(name, "median", None, is_above, 0.5)
        return replace(row, values=self._beside(np.array(middles), median))


def _is_condition(covariate: Amount | Categories | None) -> bool:
    """Whether a covariate that has one published number is a yes or a no."""
    return isinstance(covariate, Categories) or (covariate is not None and is_binary(covariate))


def _middle(x: Array, w: Array) -> Array:
    """The least and the greatest weighted median of the known values: (2,)."""
    known = ~np.isnan(x)
    if not known.any():
        return np.full(2, np.nan)
    return first_reaching(x[known], w[known], _HALF * w[known].sum())
