"""The frame of the rows or clusters that carry most of each contrast's variance."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.diagnostics.influential import Influence, Unit, unit_of
from pdtransport.arrays import Array
from pdtransport.report import frames

_LABEL = "label in the caller's index"  # a column, until the trials' frames are joined


def influential_table(analysis: Analysis, n: int) -> pd.DataFrame:
    """The ``n`` most influential units of each contrast, sorted by share, under their labels."""
    with np.errstate(all="ignore"):
        table = frames.by_trial(analysis, lambda part: _of_one_source(part, n))
    table = table.sort_values("share", ascending=False, kind="stable")
    return table.set_axis(pd.Index(table.pop(_LABEL).tolist(), tupleize_cols=False))


def _of_one_source(analysis: Analysis, n: int) -> pd.DataFrame:
    """The frame for one trial or the pooled block, averaged over any imputations.

    Imputations may keep different rows, so a unit goes by a position in the caller's frames.
    """
    contrasts = analysis.estimates.contrasts
    parts = [part.models for _, part in analysis.parts("imputation")]
    shares = sum(_shares_by_position(Influence(models, contrasts)) for models in parts)
    shares = np.asarray(shares) / len(parts)
    largest = np.argsort(-shares, axis=1, kind="stable")[:, :n]
    effect, rank = np.nonzero(np.take_along_axis(shares, largest, axis=1) > 0)
    positions = largest[effect, rank]
    rows = np.array(contrasts.effects)[effect]

    distinct, which = np.unique(positions, return_inverse=True)
    units: dict[int, Unit] = {}
    estimates = np.zeros(len(contrasts.is_contrast))
    moves = np.zeros((len(distinct), len(estimates)))
    for models in parts:
        study, influence = models.study, Influence(models, contrasts)
        in_study = study.origin.spread(np.arange(study.n), study.rows.everyone, -1)[distinct]
        kept = np.flatnonzero(in_study >= 0)
        estimates += influence.estimates / len(parts)
        moved = influence.without(in_study[kept].tolist()) - influence.estimates
        moves[kept] += moved / len(parts)
        units |= {i: unit_of(study, in_study[i]) for i in kept.tolist() if i not in units}
    changes = contrasts.natural(estimates + moves) - contrasts.natural(estimates)

    named = [units[i] for i in which.tolist()]
    columns = {
        **frames.effect_columns(contrasts, rows),
        "source": [unit.source for unit in named],
        "unit": [unit.noun for unit in named],
        "share": shares[effect, positions],
        "change": changes[which, rows],
        _LABEL: frames.labels([unit.label for unit in named]),
    }
    if len(analysis.study.origin.indexes) == 1:
        del columns["source"]
    return frames.for_rows(contrasts, rows, columns)


def _shares_by_position(influence: Influence) -> Array:
    """(contrasts, the caller's rows): each unit's share in its first row, and 0 elsewhere."""
    study = influence.models.study
    order = np.argsort(study.origin.positions)
    is_first = np.zeros(study.n, dtype=bool)
    is_first[order[np.unique(influence.codes[order], return_index=True)[1]]] = True
    shares = np.array([influence.shares(row) * is_first for row in influence.contrasts.effects])
    return study.origin.spread(shares, study.rows.everyone, 0.0)
