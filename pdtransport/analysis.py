"""One analysis: the steps run in order, and what they found is kept."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdtransport.arrays import Array, size
from pdtransport.diagnostics import alerts
from pdtransport.diagnostics.balance import measure_balance
from pdtransport.diagnostics.weighting import final_weights
from pdtransport.errors import Notes, TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import infer, required
from pdtransport.models.weights import has_weights
from pdtransport.models.working import Models
from pdtransport.request import (
    NEEDS_MODEL_TERMS,
    ORTHOGONAL,
    USES_OUTCOME_MODEL,
    USES_WEIGHTS,
    Request,
)
from pdtransport.study.record import Study

_COMPARED = ("unadjusted", "om", "ipw1", "ipw2", "dr1", "dr2", "dr3")


class Analysis:
    def __init__(self, request: Request, study: Study, notes: Notes) -> None:
        self.request, self.study, self.notes = request, study, notes
        models = self.models = Models(study, request, notes)
        self._estimates: Estimates | None = None
        with np.errstate(all="ignore"):  # a number that is not finite is an error further on
            self.weights = final_weights(models)
            if request.estimator is not None:
                self._estimates = required(infer(models, [Estimand(request.estimator)])[0])
            self.balance = measure_balance(models, self.weights)
            self.least_ess = float(min(map(size, study.rows.arms)))
            if self.weights is not None:
                self.least_ess = alerts.check_weights(study, self.weights, notes)
            alerts.check_ranges(models, notes)
        alerts.check_balance(study, self.balance, self.weights, notes)
        alerts.check_design(models, notes)
        if self._estimates is not None:
            alerts.check_estimates(models, self._estimates, request.label, notes)

    @property
    def estimates(self) -> Estimates:
        assert self._estimates is not None
        return self._estimates

    def require_weights(self) -> Array:
        if self.weights is None:
            raise TransportError(
                "This result has no weights: it needs a participation model that can be fitted, "
                "such as participation='S ~ age + sex'."
            )
        return self.weights

    @cached_property
    def comparison(self) -> dict[str, Estimates]:
        """By label. An estimator that fails is left out, with a warning."""
        request, design = self.request, self.request.design
        assert request.estimator is not None
        names = [name for name in _COMPARED if self._allows(name) and name != request.estimator]
        results = dict(zip(names, infer(self.models, [Estimand(n) for n in names]), strict=True))
        results[request.estimator] = self.estimates
        found, failures = {}, dict[str, list[str]]()
        for name in dict.fromkeys((*_COMPARED, request.estimator)):
            result, label = results.get(name), design.label(name)
            if isinstance(result, TransportError):
                failures.setdefault(str(result), []).append(label)
            elif result is not None:
                found[label] = result
                alerts.check_estimates(self.models, result, label, self.notes)
        for reason, labels in failures.items():
            self.notes.warn(f"The comparison leaves out {', '.join(labels)}. {reason}")
        if request.variance == "influence" and set(NEEDS_MODEL_TERMS) & set(found):
            self.notes.add(
                "In the comparison, om and dr3 have sandwich standard errors, since holding their "
                "outcome model fixed is not valid."
            )
        return found

    def _allows(self, name: str) -> bool:
        if self.request.learners and name not in ("unadjusted", *ORTHOGONAL):
            return False
        if name in USES_OUTCOME_MODEL and (self.study.table or not self.models.has("outcome")):
            return False
        return name not in USES_WEIGHTS or has_weights(self.models)
