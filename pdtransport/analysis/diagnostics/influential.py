"""Who carries the estimate: each row's, cluster's or PSU's share of a contrast's variance."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdtransport.analysis.diagnostics.chance import analyses_checked
from pdtransport.arrays import Array, blocks, size
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import row_values
from pdtransport.models.working import Models
from pdtransport.notes import About, Notes
from pdtransport.study.record import Study
from pdtransport.study.sampling.clusters import Clusters
from pdtransport.study.sampling.independent import Sampling
from pdtransport.study.sampling.replicates import ReplicateWeights
from pdtransport.study.sampling.surveys import Mixed, Strata

# A unit with this share of the variance moves the estimate by about 0.7 standard errors.
DOMINANT_SHARE = 0.5
# Several trials, subgroups or arms each give skewed outcomes a chance to reach that. There, a unit
# draws a warning from this share, and a note below it.
DOMINANT_AMONG_SEVERAL = 0.6
DOMINANT_PAIR = 0.8  # the share of two units, neither of which need have half
# Among a few equal units one often has that much. It may be flagged with this chance in all.
FALSE_ALARMS = 0.002
_ROUNDING = 1e-10  # a standard error this small beside the means is that of a constant
_BATCH_NUMBERS = 1 << 18  # row weights in one batch of refits


class Unit(NamedTuple):
    """An independent row, cluster or PSU, as the caller knows it."""

    noun: str
    label: Hashable
    columns: tuple[str, ...]  # that have the label, such as strata and PSUs; none for a row's index
    source: str | None  # "trial" or "population", if the call has two frames

    def __str__(self) -> str:
        if self.columns:
            return f"{self.noun} {self.label!r} of {' and '.join(map(repr, self.columns))}"
        row = f"row {self.label!r}" + (f" of the {self.source}" if self.source else "")
        return row if self.noun == "row" else f"the {self.noun} with {row}"


class Influence:
    """The influence of the independent units on the reported estimator's contrasts.

    A unit is given by any of its rows in the study, and a contrast by its row in the table. Where a
    row stands for several people who were sampled independently, the unit is one of them.
    """

    def __init__(self, models: Models, contrasts: Contrasts) -> None:
        self.models = models
        self.contrasts = contrasts
        self._estimand = Estimand(models.request.reported)
        quantities = self._estimand.quantities(models)
        self._means = self._estimand.values(models, quantities)[0]
        self._values = row_values(models, self._estimand, quantities)
        self._gradient = contrasts.gradient(self._means)
        self.estimates = contrasts.values(self._means)  # on the working scale

    @cached_property
    def _copies(self) -> Array:
        """The number of independent units that each row's unit stands for: (rows,)."""
        copies = self.models.study.sampling.copies
        if copies is None:
            return np.ones(self.models.study.n)
        return np.where(np.bincount(self.codes)[self.codes] > 1, 1, copies)

    @cached_property
    def codes(self) -> Array:
        """Each row's unit, by number."""
        units = self.models.study.sampling.units
        return np.arange(self.models.study.n) if units is None else units

    def shares(self, contrast: int) -> Array:
        """For each row, its unit's share of a contrast's variance; 0 if there is no variance.

        That is d^2 / V, where V is the design's variance and d the unit's piece of it: the sum of
        its influence values, less the mean of its stratum if it has one.
        """
        study = self.models.study
        gradient = self._gradient[contrast]
        used = np.flatnonzero(gradient)
        values = (gradient[used] @ self._values[used])[None]
        variance = study.sampling.deviations(values).covariance[0, 0]
        if not np.sqrt(variance) > _ROUNDING * np.abs(gradient[used] * self._means[used]).sum():
            return np.zeros(study.n)
        pieces = [_pieces(d, values[:, rows], self._copies[rows]) for d, rows in _designs(study)]
        return np.minimum(np.concatenate(pieces) ** 2 / self._copies / variance, 1)

    def without(self, rows: Sequence[int]) -> Array:
        """The table on the working scale without each row's unit in turn: (rows, contrasts).

        The models are fitted again with the unit's weight at 0. With learners, or where that fit
        fails, the unit's influence values are subtracted instead.
        """
        models = self.models
        n = models.study.n
        step = max(1, _BATCH_NUMBERS // n) if kind_of(models).batches else 1
        tables = [np.empty((0, len(self.estimates)))]
        for batch in blocks(len(rows), step):
            removed = (self.codes == self.codes[rows[batch], None]) / np.maximum(self._copies, 1)
            table = self.estimates - removed @ self._values[:, :n].T @ self._gradient.T
            if not models.request.learners:
                error_rows = models.study.target.error_rows
                noise = np.zeros((size(batch), error_rows)) if error_rows else None
                means = self._estimand.values(models.resampled(1 - removed, noise))
                refitted = self.contrasts.values(means)
                table = np.where(np.isfinite(refitted), refitted, table)
            tables.append(table)
        return np.concatenate(tables)


def _designs(study: Study) -> Iterator[tuple[Sampling, slice]]:
    """The sampling design of each block of rows that has its own."""
    if isinstance(study.sampling, Mixed):
        yield from zip(study.sampling.designs, study.sampling.sources, strict=True)
    else:
        yield study.sampling, study.rows.everyone


def _pieces(design: Sampling, values: Array, copies: Array) -> Array:
    """For each row, its unit's piece of the variance, from influence values of shape (1, rows).

    Replicate weights tell apart two PSUs for each replicate at most, as half-samples do. Where
    there are more, a unit's piece is its plain total.
    """
    codes = design.codes if isinstance(design, Clusters | Strata | ReplicateWeights) else None
    if isinstance(design, ReplicateWeights) and (
        codes is None or codes.max() >= 2 * len(design.scales)
    ):
        sums = values[0] if codes is None else np.bincount(codes, values[0])[codes]
        return sums / np.sqrt(copies)
    pieces = design.deviations(values).units[0]
    return pieces if codes is None else pieces[codes]


def unit_of(study: Study, row: int) -> Unit:
    """The unit of a row of the study. An unlabelled cluster or PSU goes by its first row."""
    design, rows = next((d, rows) for d, rows in _designs(study) if row < rows.stop)
    members = np.array([row])
    if (units := design.units) is not None:
        members = rows.start + np.flatnonzero(units == units[row - rows.start])
    position = int(study.origin.positions[members].min())
    index, *population = study.origin.indexes
    source = "trial" if population else None
    if position >= len(index):
        position -= len(index)
        index = population[0]
        source = "population"
    columns = [(study.origin.units or {}).get(name) for name in _label_columns(design)]
    labels = [c.levels[c.codes[row]] for c in columns if c is not None and c.codes[row] >= 0]
    if labels:
        label = labels[0] if len(labels) == 1 else tuple(labels)
        return Unit(design.noun, label, _label_columns(design), source)
    noun = design.noun if len(members) > 1 else "row"
    return Unit(noun, index[position : position + 1].tolist()[0], (), source)


def _label_columns(design: Sampling) -> tuple[str, ...]:
    """The caller's columns that together name a unit of this design; none if it is a row."""
    if isinstance(design, Clusters):
        return (design.name,)
    if isinstance(design, Strata) and design.units is not None:
        return tuple(name for name in design.names if name)
    return ()


def check(models: Models, estimates: Estimates, notes: Notes) -> None:
    """Warn of each contrast in which one unit carries much of the variance."""
    suspects = _suspects(models, estimates)
    if not suspects:
        return
    study = models.study
    contrasts = estimates.contrasts
    influence = Influence(models, contrasts)
    dominant = {}  # by contrast: a row of the unit, its share, and whether to warn
    comparisons = analyses_checked(models.request) * len(study.groups) * max(len(study.arms) - 1, 1)
    warning_share = DOMINANT_AMONG_SEVERAL if comparisons > 1 else DOMINANT_SHARE
    for contrast in suspects:
        shares = influence.shares(contrast)
        row = int(shares.argmax())
        second = shares[influence.codes != influence.codes[row]].max(initial=0)
        is_pair = shares[row] + second > DOMINANT_PAIR
        is_large = shares[row] > DOMINANT_SHARE or is_pair
        if is_large and shares[row] > _chance_share(study, contrasts, contrast):
            dominant[contrast] = row, float(shares[row]), is_pair or shares[row] > warning_share
    if not dominant:
        return
    rows = sorted({row for row, *_ in dominant.values()})
    in_points = kind_of(models).is_risk and contrasts.scale == "difference"  # as tables print it
    factor = 100 if in_points else 1
    without = factor * contrasts.natural(influence.without(rows))
    reported = factor * contrasts.natural(influence.estimates)
    advice = "Check its data, and see influential()."
    if models.request.variance != "small_sample" and not models.request.learners:
        advice += " The interval may be too narrow; use variance='small_sample'."
    for contrast, (row, share, warns) in dominant.items():
        group, horizon, threshold = _block_of(study, contrasts, contrast)
        about = replace(study.about(group=group), horizon=horizon)
        if len(study.arms) > 2:
            about = replace(about, arm=study.arms[contrasts.rows.arm[contrast]])
        unit = unit_of(study, row)
        say = notes.warn if warns else notes.add
        say(
            "influential_unit",
            "One {noun} carries the estimate" + _where(about) + "{threshold}: {unit} has "
            "{share:.0%} of its variance, and without it the estimate moves from {estimate:.3g} to "
            "{without:.3g}{points}. " + advice,
            about,
            noun=unit.noun,
            threshold=threshold,
            unit=str(unit),
            share=share,
            estimate=float(reported[contrast]),
            without=float(without[rows.index(row), contrast]),
            points=" percentage points" if in_points else "",
        )


def leading_unit(models: Models, contrasts: Contrasts, contrast: int) -> Unit:
    """The unit with the largest share of a contrast's variance."""
    return unit_of(models.study, int(Influence(models, contrasts).shares(contrast).argmax()))


def _suspects(models: Models, estimates: Estimates) -> list[int]:
    """The contrasts in which a unit may be dominant, found without touching the rows.

    The effective degrees of freedom are 2 / sum(share^2), so a share over s leaves under 2 / s^2.
    Those of replicate weights are not made of the rows' shares, and a bootstrap may have none.
    """
    df = estimates.effective_df
    effects = estimates.contrasts.effects
    if df is None or any(isinstance(d, ReplicateWeights) for d, _ in _designs(models.study)):
        return effects
    return [contrast for contrast in effects if df[contrast] < 2 / DOMINANT_SHARE**2]


def _chance_share(study: Study, contrasts: Contrasts, contrast: int) -> float:
    """The share that the largest of G like units seldom exceeds, with G those in the trial.

    With normal pieces, each share is Beta(1/2, (G - 1) / 2) (Cochran's test, with Bonferroni's
    bound over the units and contrasts).
    """
    from scipy.special import betaincinv

    group = _block_of(study, contrasts, contrast)[0]
    units = max(study.sampling.count(study.select(study.rows.observed, group)), 2)
    tail = FALSE_ALARMS / (units * len(contrasts.effects))
    return float(betaincinv(0.5, (units - 1) / 2, 1 - tail))


def _block_of(
    study: Study, contrasts: Contrasts, contrast: int
) -> tuple[int | None, float | None, str]:
    """A contrast's subgroup by its code, its horizon, and a phrase for its threshold."""
    layout = contrasts.layout
    group, horizon, threshold = None, None, ""
    for axis, level in zip(layout.axes, layout.labels[contrasts.rows.block[contrast]], strict=True):
        if axis in study.axes:
            group = axis.levels.index(level)
        elif axis.role == "time":
            horizon = float(level)
        else:
            threshold = f" at {axis.name} {level!r}"
    return group, horizon, threshold


def _where(about: About) -> str:
    """The part of a template that says which contrast is meant."""
    template = "{about.in_subgroup}" if about.arm is None else " for {about}"
    return template if about.horizon is None else template + " at time {about.horizon:g}"
