"""The steps of one analysis after its study is built: weigh, estimate, check, and compare."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pdtransport.analysis.diagnostics import (
    alerts,
    definitions,
    follow_up,
    influential,
    positivity,
    spread,
)
from pdtransport.analysis.diagnostics.balance import Balance, measure_balance
from pdtransport.analysis.diagnostics.weighting import SampleSizes, final_weights, sample_sizes
from pdtransport.arrays import Array
from pdtransport.errors import TransportError
from pdtransport.estimators.estimand import Estimand
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.estimators.outcomes.kinds import kind_of
from pdtransport.inference import not_estimable
from pdtransport.inference.estimates import Estimates
from pdtransport.inference.infer import infer, required
from pdtransport.models.weights import has_weights
from pdtransport.models.working import Models
from pdtransport.notes import Notes
from pdtransport.request.estimator import Estimator
from pdtransport.request.options import Bootstrap

_BEFORE_CHECKS = "notes before the checks"  # a key of ``Run.kept``: how many there were


def estimate(models: Models) -> tuple[Array | None, Balance, dict[str, Estimates]]:
    """Fit what the request needs: the final weights, their balance, and the reported estimates."""
    if models.study.outcome is not None:
        kind_of(models)  # whose refusals come before any model's
    weights = final_weights(models)
    return weights, measure_balance(models, weights), reported_estimates(models)


def reported_estimates(models: Models) -> dict[str, Estimates]:
    """The reported estimator's estimates under its label; nothing for a call without an outcome."""
    request = models.request
    if request.estimator is None:
        return {}
    estimands = [Estimand(request.estimator)]
    if request.by and isinstance(request.variance, Bootstrap):  # while the resamples are at hand
        estimands.append(Estimand(request.estimator, whole=True))
    return {request.label: required(infer(models, estimands)[0])}


def sizes_in(models: Models, weights: Array, group: int | None) -> SampleSizes:
    """The sample sizes in a subgroup (None for everyone), measured once."""
    key = ("sizes", models.request.by, group)  # the weights of strata change with the subgroups
    return models.once(key, partial(sample_sizes, models.study, weights, group))


def balance_in(models: Models, weights: Array | None, group: int) -> Balance:
    """The balance within a subgroup, measured once."""
    return models.once(("balance", group), partial(measure_balance, models, weights, group))


def check(
    models: Models, weights: Array | None, balance: Balance, by_estimator: dict[str, Estimates]
) -> None:
    """Add to the run's notes every reason to doubt what ``estimate`` gave."""
    request, study = models.request, models.study
    notes = models.run.notes
    earlier_notes = len(notes.findings)
    models.run.keep(_BEFORE_CHECKS, lambda: earlier_notes)
    for group in study.groups:
        if weights is not None:
            positivity.check_weights(models, sizes_in(models, weights, group), group, notes)
        positivity.check_ranges(models, group, notes)
        in_group = balance if group is None else balance_in(models, weights, group)
        positivity.check_balance(models, in_group, weights, group, notes)
        if weights is not None:
            spread.check(models, in_group, weights, group, notes)
    samples_may_differ = len(notes.findings) > earlier_notes or weights is None
    if samples_may_differ and (hint := positivity.units_hint(study)):
        notes.record(hint)
    alerts.check_call(models, notes)
    if request.estimator is not None:
        estimates = by_estimator[request.label]
        kind_of(models).check(models, notes)
        follow_up.check(models, weights, notes)
        influential.check(models, estimates, notes)
        alerts.check_variance(models, estimates, notes)
        alerts.check_estimates(models, estimates, request.estimator, notes)
        definitions.check(models, estimates, notes)


def check_on_new_scale(models: Models, estimates: Estimates) -> None:
    """Add to the run's notes the doubts about an interval that arise only on this scale.

    A ratio has no value in a resample without events, and may rest on one row where a difference
    does not. What has been said on the call's own scale is not said again with other figures.
    """
    notes = models.run.notes
    said = {(finding.topic, finding.gravity) for finding in notes.findings}
    checked = Notes(notes.findings)
    influential.check(models, estimates, checked)
    alerts.check_variance(models, estimates, checked)
    for finding in checked.findings:
        if (finding.topic, finding.gravity) not in said:
            notes.record(finding)
    alerts.check_estimates(models, estimates, models.request.reported, notes)


def without_subgroups(models: Models) -> Models:
    """The same fits for the whole target, with only the notes that came before the checks."""
    notes = models.run.notes
    early = notes.findings[: models.run.kept.get(_BEFORE_CHECKS)]
    return models.for_request(
        replace(models.request, by=None),
        replace(models.study, subgroups=None),
        notes.only(early.__contains__),
    )


def is_comparable(models: Models, estimator: Estimator) -> bool:
    """Whether an estimator belongs in the comparison, given these models and this outcome."""
    if models.request.learners and estimator.adjusts and not estimator.orthogonal:
        return False
    if estimator.outcome_model and not models.predicts:
        return False
    if kind_of(models).unsuited(estimator, models.request):
        return False
    return estimator.compared and (has_weights(models) or not estimator.weights)


def compare_estimators(models: Models, estimates: Estimates) -> dict[str, Estimates]:
    """Every comparable estimator's estimates by label, given the reported one's.

    An estimator that fails is left out, with a warning.
    """
    request = models.request
    notes = models.run.notes
    wanted = [e for e in ESTIMATORS.values() if e == request.reported or is_comparable(models, e)]
    others = [e for e in wanted if e != request.reported]
    results = dict(zip(others, infer(models, [Estimand(e) for e in others]), strict=True))
    results[request.reported] = estimates
    by_label: dict[str, Estimates] = {}
    failures: dict[str, list[str]] = {}  # the labels, by reason
    for estimator in wanted:
        result, label = results[estimator], request.design.label(estimator.name)
        if isinstance(result, TransportError):
            failures.setdefault(str(result), []).append(label)
        else:
            by_label[label] = result
            alerts.check_estimates(models, result, estimator, notes)
    for reason, labels in failures.items():
        notes.warn(
            "estimator_left_out",
            "The comparison leaves out {estimators}. {reason}",
            estimators=", ".join(labels),
            reason=reason,
        )
    not_estimable.report_estimators(notes, estimates, by_label)
    exempt = [e.name for e in wanted if e.needs_model_terms and e.name in by_label]
    if request.variance == "influence" and exempt:
        notes.add(
            "sandwich_in_comparison",
            "In the comparison, sandwich standard errors stand for {estimators}, "
            "since holding the outcome model fixed is not valid there.",
            estimators=" and ".join(exempt),
        )
    return by_label
