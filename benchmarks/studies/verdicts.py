"""Running a study's call, and comparing what it reports with the truth."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdtransport import TransportError, TransportWarning

from .study import Study

# A right result has up to 90 rows, each beyond this with a probability of 7 in a million.
WRONG_BEYOND = 4.5
# These state what a design assumes whenever it is used, and are no alarm about the data.
ROUTINE_CODES = {"unanchored", "unequal_allocation"}
VERDICTS = ("right", "right and warned", "wrong and warned", "wrong without warning", "refused")


@dataclass(frozen=True)
class Attempt:
    """What came of one call.

    ``rows`` is the tidy table with ``truth``, ``z`` (the error in standard errors) and ``covers``.
    It is None if the call gave none, and then ``refusal`` says why.
    """

    rows: pd.DataFrame | None
    codes: tuple[str, ...]
    refusal: str
    cpu_seconds: float

    @property
    def worst(self) -> float:
        """The largest error in standard errors; infinite if any is missing."""
        return np.inf if self.rows is None else float(self.rows.z.abs().fillna(np.inf).max())

    @property
    def verdict(self) -> str:
        if self.rows is None:
            return "refused"
        if self.worst < WRONG_BEYOND:
            return "right and warned" if self.codes else "right"
        return "wrong and warned" if self.codes else "wrong without warning"


def attempt(study: Study) -> Attempt:
    """Make the study's call. An error other than the package's own refusal is raised."""
    start = time.process_time()
    rows, refusal = None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransportWarning)
        try:
            rows = _judged(study, study.analyse())
        except TransportError as error:
            refusal = str(error)
    codes = {str(w.message.code) for w in caught if isinstance(w.message, TransportWarning)}
    return Attempt(rows, tuple(sorted(codes - ROUTINE_CODES)), refusal, time.process_time() - start)


def _judged(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    truth = np.array([study.truth(row) for row in rows.to_dict("records")])
    error = rows.estimate - truth
    if study.outcome.kind == "hazard ratio":  # judged on the log scale, as its interval is made
        error = rows.estimate * np.log(rows.estimate / truth)
    covers = (rows.conf_low <= truth) & (truth <= rows.conf_high)
    return rows.assign(truth=truth, z=error / rows.std_error, covers=covers)
