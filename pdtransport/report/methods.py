"""A methods paragraph that states what was fitted, with its references."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pdtransport.analysis import Analysis
from pdtransport.errors import counted
from pdtransport.options import Bootstrap, Wild
from pdtransport.report.prose import measure, models, target
from pdtransport.request import USES_OUTCOME_MODEL, Request

_MOST_TERMS = 15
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
_SOURCES = {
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
    "van der Laan and Rubin 2006": "van der Laan MJ, Rubin D (2006). Targeted maximum likelihood "
    "learning. The International Journal of Biostatistics 2(1).",
    "Hainmueller 2012": "Hainmueller J (2012). Entropy balancing for causal effects. Political "
    "Analysis 20(1), 25-46.",
    "Chernozhukov et al. 2018": "Chernozhukov V, Chetverikov D, Demirer M, et al. (2018). "
    "Double/debiased machine learning for treatment and structural parameters. The Econometrics "
    "Journal 21(1), C1-C68.",
}


def _variance(request: Request) -> str:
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


def paragraph(analysis: Analysis) -> tuple[str, list[str]]:
    """A paragraph on what the reported estimate used, and the works that it cites."""
    study, request = analysis.study, analysis.request
    assert request.estimator is not None and study.outcome is not None
    own = {"stratified": "Buchanan et al. 2015", "tmle": "van der Laan and Rubin 2006"}
    general = "Matsouaka et al." if request.design.one_study else "Dahabreh et al. 2020"
    relevant = (
        (own.get(request.estimator, general), True),
        ("Buchanan et al. 2015", request.population_size),
        ("Dahabreh et al. 2022", request.subsample),
        ("Hainmueller 2012", request.calibrates),
        ("Chernozhukov et al. 2018", request.learners),
        ("Matsouaka et al.", isinstance(request.variance, Wild)),
    )
    cited = list(dict.fromkeys(key for key, applies in relevant if applies))
    sentences = [
        f"We estimated the {measure(analysis)} of {study.outcome.name} in {target(analysis)} "
        f"{_METHODS[request.estimator]} ({'; '.join(cited)}).",
        *_model_sentences(analysis),
        *_option_sentences(analysis),
        f"Standard errors and {100 * request.level:g}% intervals came from {_variance(request)}"
        + ", on the log scale" * (request.scale != "difference")
        + ".",
    ]
    return " ".join(sentences), [_SOURCES[key] for key in cited]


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
    previous: tuple[str, ...] = ()
    for role, (how, formula) in models(analysis).items():
        if role in unused.get(str(request.estimator), ()) or (
            role == "outcome" and request.estimator not in USES_OUTCOME_MODEL
        ):
            continue
        if role == "observed" and request.estimator == "om" and analysis.study.focal is None:
            continue
        if not formula:
            source = "known" if how.startswith("known") else how
            yield f"{subjects[role]} probabilities were {source}."
            continue
        labels = analysis.study.terms[role]
        terms = "the same terms" if labels and labels == previous else _listed(labels)
        previous = labels
        if how.startswith("calibration"):
            yield f"Weights came from {how} of {terms}, by exponential tilting."
        else:
            yield f"{subjects[role]} was modelled by {how}, with {terms}."


def _listed(terms: Sequence[str]) -> str:
    if len(terms) > _MOST_TERMS:
        return f"{len(terms)} terms ({', '.join(terms[:3])} and others)"
    if len(terms) > 1:
        return f"the terms {', '.join(terms[:-1])} and {terms[-1]}"
    return f"the term {terms[0]}" if terms else "no covariates"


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
