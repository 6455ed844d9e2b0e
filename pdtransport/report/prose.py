"""The summary's sentences: the estimand, the samples, the models and a methods paragraph."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pdtransport.analysis import Analysis
from pdtransport.arrays import size
from pdtransport.errors import counted
from pdtransport.options import Bootstrap, Wild
from pdtransport.report.numbers import rounded
from pdtransport.request import USES_OUTCOME_MODEL, Request

_ESTIMATORS = {
    "om": "outcome model standardization",
    "ipw1": "unnormalized weighting",
    "ipw2": "normalized weighting",
    "dr1": "doubly robust, unnormalized weights",
    "dr2": "doubly robust, normalized weights",
    "dr3": "doubly robust, weighted regression",
    "tmle": "targeted maximum likelihood",
    "stratified": "stratification on the participation score",
}
_METHODS = {
    "om": "by standardizing an outcome model's predictions",
    "ipw1": "by weighting, with unnormalized weights",
    "ipw2": "by weighting, with weights normalized within each arm",
    "dr1": "with a doubly robust estimator that adds unnormalized weighted residuals to "
    "standardized predictions",
    "dr2": "with a doubly robust estimator that adds the weighted mean residual to standardized "
    "predictions",
    "dr3": "with a doubly robust estimator that standardizes the predictions of a weighted "
    "outcome model",
    "tmle": "by targeted maximum likelihood, with a weighted logistic fluctuation",
    "stratified": "within strata of the participation score",
}
_VARIANCES = {
    "sandwich": "the sandwich estimator of the stacked estimating equations of the estimator and "
    "its working models",
    "influence": "the influence function, with the working models held fixed",
    "small_sample": "the stacked sandwich estimator, corrected for leverage, with t quantiles on "
    "Satterthwaite degrees of freedom",
}
SOURCES = {
    "Dahabreh et al. 2020": "Dahabreh IJ, Robertson SE, Steingrimsson JA, Stuart EA, Hern\u00e1n "
    "MA (2020). Extending inferences from a randomized trial to a new target population. "
    "Statistics in Medicine.",
    "Dahabreh et al. 2022": "Dahabreh IJ, Hern\u00e1n MA, Robertson SE, Buchanan A, Steingrimsson "
    "JA (2022). Generalizing trial findings in nested trial designs with sub-sampling of "
    "non-randomized individuals. Manuscript.",
    "Buchanan et al. 2015": "Buchanan AL, Hudgens MG, Cole SR, et al. (2015). Generalizing "
    "evidence from randomized trials using inverse probability of sampling weights. University "
    "of North Carolina Biostatistics Technical Report 45.",
    "Matsouaka et al.": "Matsouaka RA, Liu Y, Zhou Y. Variance estimation for the average "
    "treatment effects on the treated and on the controls. Manuscript.",
}


def title(request: Request) -> str:
    subject = request.design.name.upper() if request.design.one_study else "Transported effect"
    if request.estimator is None:
        return "Transport weights"
    if request.design.name == "trial":
        subject = "Effect in the trial"
    return f"{subject}: {request.label} ({_ESTIMATORS[request.estimator]})"


def target(analysis: Analysis) -> str:
    request, study = analysis.request, analysis.study
    if study.focal is not None:
        return f"the people who had {study.treatment.name} = {study.arms[study.focal]}"
    if request.moments:
        return "the population that the published table describes"
    return {
        "nonparticipants": "the target population (the non-participants)",
        "all": "the whole population (participants and non-participants)",
        "trial": "the trial's participants",
        "ate": "the whole study population",
    }[request.design.name]


def measure(analysis: Analysis) -> str:
    """The scale's name for this outcome."""
    outcome = analysis.study.outcome
    if analysis.request.scale == "odds_ratio":
        return "odds ratio"
    if outcome is not None and outcome.binary:
        return f"risk {analysis.request.scale}"
    return f"{analysis.request.scale} of means".replace("difference of", "difference in")


def estimand(analysis: Analysis) -> str:
    study = analysis.study
    reference, treated = study.arms[0], " or ".join(map(str, study.arms[1:]))
    by = f", by {study.subgroups.name}" if study.subgroups else ""
    if study.outcome is None:
        return (
            f"Weights that make each arm of {study.treatment.name} resemble {target(analysis)}{by}."
        )
    return (
        f"The {measure(analysis)} of {study.outcome.name} in {target(analysis)}{by}, had everyone "
        f"received {study.treatment.name} = {treated} rather than {reference}."
    )


def samples(analysis: Analysis) -> Iterator[str]:
    study, request, rows = analysis.study, analysis.request, analysis.study.rows
    counts = np.bincount(study.treatment.codes)
    arms = ", ".join(f"{n:,} in arm {arm}" for arm, n in zip(study.arms, counts, strict=True))
    lost = size(rows.trial) - size(rows.observed)
    yield (
        f"{'Study' if request.design.one_study else 'Trial'}: {size(rows.trial):,} rows ({arms})"
        + f"; {lost:,} without an outcome" * bool(lost)
    )
    if study.table is not None:
        yield "Target: a published table" + (
            f" of {study.table.n:,} people" if study.table.n else ""
        )
    elif request.design.transports:
        line = f"Non-participants: {size(rows.outside):,} rows"
        if request.subsample:
            line += f", {size(rows.sampled):,} of them in the sub-sample"
        if not analysis.models.unweighted:
            mass = study.v[rows.outside].sum()
            line += f", with a total weight of {rounded(mass, mass)}"
        yield line
    if request.weights:
        yield f"Sampling weights: {request.weights}"
    if study.clusters is not None:
        yield f"Clusters: {study.clusters.max() + 1:,}, by {request.cluster}"
    if study.origin.dropped:
        yield f"Dropped for missing values: {counted(study.origin.dropped, 'row')}"


def models(analysis: Analysis) -> dict[str, tuple[str, str]]:
    """By role: how the model was fitted, and its formula."""
    study, request, working = analysis.study, analysis.request, analysis.models
    found: dict[str, tuple[str, str]] = {}
    for role in ("participation", "treatment", "outcome", "observed", "subsample"):
        formula, how = study.formulas.get(role), "logistic regression"
        if role == "treatment" and formula is None and not request.calibrates:
            known = study.treatment_prob is not None
            found[role] = "known probabilities" if known else "the arms' observed shares", ""
        if role == "subsample" and study.sampling_prob is not None:
            found[role] = "known probabilities", ""
        if formula is None or (role == "outcome" and study.table):
            continue
        if role == "treatment" and len(study.arms) > 2:
            how = "multinomial logistic regression"
        if role == "outcome":
            how = f"{working.family.name} regression"
        if request.learners and role in request.learners:
            how = f"{type(request.learners[role]).__name__} cross-fitted in {request.folds} folds"
        if role == "outcome":
            how += " over all arms" if study.matrices[role].pooled else " by arm"
        if request.calibrates and role == request.design.balancing_model:
            how = "calibration of each arm to the target's means"
        found[role] = how, " ".join(formula.split())
    return found


def variance(request: Request) -> str:
    method = request.variance
    if isinstance(method, Bootstrap):
        text = (
            f"{method.reps:,} bootstrap replicates that refitted every model ({method.interval} "
            f"intervals, seed {method.seed})"
        )
    elif isinstance(method, Wild):
        efficient = "efficient " if method.influence == "efficient" else ""
        text = (
            f"{method.reps:,} wild bootstrap replicates of the {efficient}influence values "
            f"({method.multiplier.title()} multipliers, {method.scale.upper()} scale"
            f"{', bias-corrected' * method.bias_correction}, seed {method.seed})"
        )
    elif request.estimator == "stratified" and method == "sandwich":
        text = "the variances within strata, with the strata and their shares held fixed"
    else:
        text = _VARIANCES[method]
    return text + (f", with clusters by {request.cluster}" if request.cluster else "")


def methods(analysis: Analysis) -> tuple[str, list[str]]:
    """A paragraph on what the reported estimate used, and the works that it cites."""
    study, request = analysis.study, analysis.request
    assert request.estimator is not None and study.outcome is not None
    cited = ["Matsouaka et al." if request.design.one_study else "Dahabreh et al. 2020"]
    if request.estimator == "stratified":
        cited = []
    if request.estimator == "stratified" or request.population_size:
        cited.append("Buchanan et al. 2015")
    if request.subsample:
        cited.append("Dahabreh et al. 2022")
    if isinstance(request.variance, Wild) and not request.design.one_study:
        cited.append("Matsouaka et al.")
    sentences = [
        f"We estimated the {measure(analysis)} of {study.outcome.name} in {target(analysis)} "
        f"{_METHODS[request.estimator]} ({'; '.join(cited)}).",
        *_model_sentences(analysis),
        *_option_sentences(analysis),
        f"Standard errors and {100 * request.level:g}% intervals came from {variance(request)}"
        + ", on the log scale" * (request.scale != "difference")
        + ".",
    ]
    return " ".join(sentences), [SOURCES[key] for key in cited]


def _model_sentences(analysis: Analysis) -> Iterator[str]:
    request = analysis.request
    subjects = {
        "participation": "Trial participation",
        "treatment": "Treatment",
        "outcome": "The outcome",
        "observed": "Having an outcome",
        "subsample": "Sub-sampling",
    }
    unused = {"om": ("participation", "treatment"), "stratified": ("treatment",)}
    for role, (how, formula) in models(analysis).items():
        if role in unused.get(str(request.estimator), ()) or (
            role == "outcome" and request.estimator not in USES_OUTCOME_MODEL
        ):
            continue
        if role == "observed" and request.estimator == "om" and analysis.study.focal is None:
            continue
        terms = formula.partition("~")[2].strip()
        if terms == ".":
            used = analysis.study.matrices[role].variables
            terms = " + ".join(dict.fromkeys(name for names in used for name in names))
        if not formula:
            yield f"{subjects[role]} was weighted by {how}."
        elif how.startswith("calibration"):
            yield f"Weights came from {how} of {terms}, by exponential tilting."
        else:
            yield f"{subjects[role]} was modelled by {how}, with the terms {terms}."


def _option_sentences(analysis: Analysis) -> Iterator[str]:
    request, study = analysis.request, analysis.study
    if request.estimator == "stratified":
        yield f"The score was cut into at most {request.strata} strata of equal size in the target."
    if request.weights:
        yield f"Every model and mean carried the sampling weights {request.weights}."
    if request.population_size:
        yield f"The sample was weighted to a population of {request.population_size:,.0f}."
    if request.truncate:
        yield f"Weights were capped at their {request.truncate:g} quantile within each arm."
    if study.origin.dropped:
        yield f"We left out {counted(study.origin.dropped, 'row')} with missing values."
    if request.by:
        yield f"Effects by {request.by} came from models fitted once to all rows."
    if request.learners:
        yield f"Folds and learners used the seed {request.seed}."
    if study.table is not None and study.table.n:
        yield "The table's sampling error was included, with correlations from the weighted trial."
