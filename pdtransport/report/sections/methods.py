"""A methods paragraph that states what was fitted, with its references."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.imputed import rows_vary
from pdtransport.arrays import size
from pdtransport.errors import counted
from pdtransport.estimators.outcomes.mean import Regressed
from pdtransport.formulas.wording import in_series
from pdtransport.inference.estimates import Estimates
from pdtransport.report import prose
from pdtransport.report.account import MODELLED, models
from pdtransport.request.options import Bootstrap, Wild
from pdtransport.request.request import Request
from pdtransport.request.scales import BOUNDS, SCALES

_MOST_TERMS = 15  # that a sentence lists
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
    "Dahabreh et al. 2019": "Dahabreh IJ, Hern\u00e1n MA, Robertson SE, Buchanan A, Steingrimsson "
    "JA (2019). Generalizing trial findings in nested trial designs with sub-sampling of "
    "non-randomized individuals. arXiv:1902.06080.",
    "Buchanan et al. 2015": "Buchanan AL, Hudgens MG, Cole SR, et al. (2015). Generalizing "
    "evidence from randomized trials using inverse probability of sampling weights. University "
    "of North Carolina Biostatistics Technical Report 45.",
    "Matsouaka et al. 2022": "Matsouaka RA, Liu Y, Zhou Y (2022). Variance estimation for the "
    "average treatment effects on the treated and on the controls. arXiv:2209.10742.",
    "van der Laan and Rubin 2006": "van der Laan MJ, Rubin D (2006). Targeted maximum likelihood "
    "learning. The International Journal of Biostatistics 2(1).",
    "Hainmueller 2012": "Hainmueller J (2012). Entropy balancing for causal effects. Political "
    "Analysis 20(1), 25-46.",
    "Phillippo et al. 2016": "Phillippo DM, Ades AE, Dias S, Palmer S, Abrams KR, Welton NJ "
    "(2016). Methods for population-adjusted indirect comparisons in submissions to NICE. NICE DSU "
    "Technical Support Document 18.",
    "Chernozhukov et al. 2018": "Chernozhukov V, Chetverikov D, Demirer M, et al. (2018). "
    "Double/debiased machine learning for treatment and structural parameters. The Econometrics "
    "Journal 21(1), C1-C68.",
}


def _variance(request: Request, failed: int) -> str:
    """Where the standard errors came from, given how many replicates ``failed``."""
    method = request.variance
    if isinstance(method, Bootstrap):
        text = (
            f"{method.reps - failed:,} {'Rao-Wu ' if request.survey else ''}bootstrap replicates "
            f"that refitted every model ({method.interval} intervals, seed {method.seed}"
            + (f"; another {failed:,} could not be fitted and were left out" if failed else "")
            + ")"
        )
    elif isinstance(method, Wild):
        efficient = "efficient " if method.influence == "efficient" else ""
        text = (
            f"{method.reps:,} wild bootstrap replicates of the {efficient}influence values "
            f"({method.multiplier.title()} multipliers, {method.scale.upper()} scale"
            f"{', bias-corrected' if method.bias_correction else ''}, seed {method.seed})"
        )
    elif request.reported.score and method == "sandwich":
        text = "the variances within strata, with the strata and their shares held fixed"
    else:
        text = _VARIANCES[method]
    return text


def paragraph(analysis: Analysis) -> tuple[str, list[str]]:
    """A paragraph on what the reported estimate used, and the works that it cites."""
    study, request = analysis.study, analysis.request
    assert request.estimator is not None and study.outcome is not None
    general = request.design.setting.source
    relevant = (
        (request.estimator.source or general, True),
        ("Buchanan et al. 2015", request.population_size),
        ("Dahabreh et al. 2019", request.subsample),
        ("Hainmueller 2012", request.calibrates and not request.matches),
        ("Phillippo et al. 2016", request.matches),
        ("Chernozhukov et al. 2018", request.learners),
        ("Matsouaka et al. 2022", isinstance(request.variance, Wild)),
    )
    cited = list(dict.fromkeys(key for key, applies in relevant if applies))
    sentences = [
        f"We estimated the {prose.subject(analysis)} in {prose.whole_target(analysis)} "
        f"{request.estimator.method} ({'; '.join(cited)}).",
        *_scope_sentences(analysis),
        *_model_sentences(analysis),
        *analysis.kind.sentences(prose.wording(analysis)),
        *_option_sentences(analysis),
        f"Standard errors and {100 * request.level:g}% intervals came from "
        + _variance(request, analysis.estimates.failed)
        + study.sampling.method(analysis.names)
        + (f", on the {working} scale" if (working := SCALES[request.scale].working) else "")
        + ".",
        *_interval_sentences(analysis.estimates),
    ]
    return " ".join(sentences), [_SOURCES[key] for key in cited]


def _scope_sentences(analysis: Analysis) -> Iterator[str]:
    """Which arms were compared, and to whom the analysis was restricted."""
    if not prose.is_single_arm(analysis):
        yield f"The comparison was of {prose.compared_arms(analysis, 'versus')}."
    request = analysis.request
    if request.eligible:
        yield f"We included only those with {prose.wording(analysis).rule(request.eligible)}."
    if request.trim:
        trimmed = "target" if request.design.transports else "analysis"
        yield f"The {trimmed} was restricted to those {prose.trimming(analysis)}."


def _interval_sentences(estimates: Estimates) -> Iterator[str]:
    """A sentence on the scale of the arms' own intervals, if any was transformed."""
    if estimates.transformed.any():
        bounds = BOUNDS[str(estimates.contrasts.bounds)]
        where = "" if bounds.always else " where it would otherwise have left the possible range"
        yield f"An arm's own interval was made on the {bounds.scale.working} scale{where}."


def _model_sentences(analysis: Analysis) -> Iterator[str]:
    """A sentence for each working model that the reported estimate used."""
    request = analysis.request
    previous: tuple[str, ...] = ()
    for role, model in models(analysis).items():
        if (
            not request.uses(role)
            and not (role == "participation" and role in request.known)
            and not (role == "observed" and _weighs_focal_arm(analysis))
        ):
            continue
        if not model.formula:
            source = "known" if model.known else model.how
            yield f"{MODELLED[role]} probabilities were {source}."
            continue
        codes = analysis.study.terms[role]
        terms = "the same terms" if codes == previous else _listed(analysis, codes)
        previous = codes
        if not codes:
            yield f"{MODELLED[role]} was modelled by {model.how}, with no covariates."
        elif model.calibrated:
            yield f"Weights came from {model.how}, by exponential tilting, on {terms}."
        else:
            yield f"{MODELLED[role]} was modelled by {model.how}, as a function of {terms}."


def _weighs_focal_arm(analysis: Analysis) -> bool:
    """Whether the target is an arm whose mean comes from its own outcomes."""
    focal = analysis.study.focal
    return focal is not None and analysis.kind.uses_weighted_mean(focal, analysis.request.reported)


def _listed(analysis: Analysis, codes: Sequence[str]) -> str:
    """A model's terms in a sentence. Of very many, the first three are named."""
    words = prose.wording(analysis)
    if len(codes) > _MOST_TERMS:
        return f"{len(codes)} terms ({in_series([*map(words.term, codes[:3]), 'others'])})"
    return in_series([words.term(code) for code in codes]) or "a constant"


def _imputed_apart(analysis: Analysis) -> str:
    """Which groups had imputation models of their own, to follow "imputed"."""
    study = analysis.study
    source = prose.the_source(analysis) if prose.is_single_arm(analysis) else "each arm"
    apart = ", and separately in the target" if size(study.rows.outside) else ""
    return f"within {source}, with the outcome as a predictor{apart}"


def _pooling_sentences(analysis: Analysis) -> Iterator[str]:
    """How the trials were weighted in the pooled block."""
    request = analysis.request
    learned = "outcome" in (request.learners or ())
    regressed = request.uses_outcome_model and isinstance(analysis.kind, Regressed) and not learned
    if request.treatment and (regressed or request.reported.score):
        yield (
            f"The pooled {'outcome model was' if regressed else 'strata were'} weighted by the "
            "inverse of those probabilities, so that each arm had the same mix of trials."
        )
    if request.calibrates and request.uses_weights:
        yield "When pooled, the trials counted by their effective sample sizes, taken as fixed."


def _option_sentences(analysis: Analysis) -> Iterator[str]:
    """A sentence for each option that changed the data, the target or the weights."""
    request, study = analysis.request, analysis.study
    if request.reported.score:
        yield f"The score was cut into at most {request.strata} strata of equal size in the target."
    if (
        request.subsample
        and request.uses_outcome_model
        and size(study.rows.sampled) < size(study.rows.outside)
    ):
        yield (
            "Predictions were extended to those outside the sub-sample by an auxiliary "
            f"least-squares regression on {_listed(analysis, study.terms['auxiliary'])}."
        )
    yield from study.target.sentences(request, analysis.names)
    if request.trim:
        yield "The models were fitted again after trimming, whose limits were then held fixed."
    if request.trials:
        yield (
            "Each trial was transported by itself, and all of them together as one source, with "
            "the probabilities of treatment taken within each."
        )
    if study.trials is not None:
        yield from _pooling_sentences(analysis)
    imputations = len(analysis.pooled.parts("imputation"))
    if request.impute and imputations > 1:
        yield (
            "Missing covariates were imputed by chained equations (local residual draws and "
            f"logistic models; seed {request.impute.seed}) {_imputed_apart(analysis)}."
        )
        if not request.former_methods:
            yield "Any covariate with a point mass, such as many zeros, was imputed in two parts."
        if request.impute.auxiliary:
            names = in_series(list(map(analysis.names.column, request.impute.auxiliary)))
            yield f"The imputation models also had {names}, where recorded."
    if request.eligible and rows_vary(analysis):
        yield "Who was analysed was decided in each completed data set."
    if imputations > 1:
        yield (
            f"We analysed each of {imputations} imputations, and pooled them by "
            "Rubin's rules with Barnard and Rubin's degrees of freedom."
        )
    if request.population_size:
        yield f"The sample was weighted to a population of {request.population_size:,.0f}."
    if request.truncate:
        yield f"Weights were capped at their {request.truncate:g} quantile within each arm."
    if study.origin.dropped:
        yield f"We left out {counted(study.origin.dropped, 'row')} with missing values."
    if request.by:
        by = prose.variable(analysis, request.by)
        yield f"Effects by {by} came from models fitted once to all rows."
    if request.learners:
        yield f"Folds and learners used the seed {request.seed}."
