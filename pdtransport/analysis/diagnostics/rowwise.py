"""Each row's probabilities, weight components and predictions, on the caller's rows."""

from __future__ import annotations

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.engine.quantity import Operand, quantity
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.models.working import Models


def row_columns(models: Models, weights: Array | None) -> dict[str, Array]:
    """The columns that apply to this call, by name, each (the caller's rows,).

    They are NaN where a value does not exist, except that the final weight is 0 there.
    """
    study, rows, request = models.study, models.rows, models.request
    columns = {}

    def put(name: str, values: Operand, block: slice, fill: float = np.nan) -> None:
        spread = np.broadcast_to(quantity(values).value[0], size(block))
        columns[name] = study.origin.spread(spread, block, fill)

    put("sampling_weight", study.v, rows.everyone)
    if weights is not None and not request.calibrates:
        if request.design.transports:
            put(
                "participation_prob", models.participation_probability(rows.measured), rows.measured
            )
        if request.uses_weights or not request.uses_score:
            arms = range(len(study.arms))
            e = np.vstack(
                [quantity(models.treatment_probability(rows.trial, a)).value for a in arms]
            )
            received = np.take_along_axis(e, study.treatment.codes[None], axis=0)
            put("treatment_prob", received, rows.trial)
            put("tilt", models.tilt(rows.trial), rows.trial)
            put("treatment_weight", 1 / received, rows.trial)
    if observed := models.observed():
        put("observed_prob", observed.predict(rows.trial), rows.trial)
    if request.subsample:
        put("subsample_prob", models.sampling_probability(), rows.sampled)
    if weights is not None:
        put("weight", weights, rows.observed, fill=0.0)
    if models.predicts:
        for arm in kind_of(models).modelled_arms:
            for ending, values in kind_of(models).predictions(models, arm).items():
                put(f"prediction_{study.arms[arm]}{ending}", values, rows.measured)
    if request.eligible or request.trim:
        columns["kept"] = ~np.isnan(columns["sampling_weight"])
    return columns
