"""``df.transport``: records a request and runs the steps. It holds no arithmetic."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Unpack

import pandas as pd

from pdtransport.analysis.analysis import Analysis
from pdtransport.analysis.pipeline import run
from pdtransport.errors import TransportError
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.formulas.formula import is_formula_object, text_of
from pdtransport.formulas.limits import enough_memory
from pdtransport.request.arguments import record, spelled_out
from pdtransport.request.checks import check_choice
from pdtransport.request.declarations import OPTIONS
from pdtransport.request.designs import DESIGNS
from pdtransport.request.keywords import (
    OneStudyKeywords,
    StratifiedKeywords,
    TargetKeywords,
    TransportKeywords,
    TreatedKeywords,
)
from pdtransport.request.options import Subsample
from pdtransport.request.vocabulary import EstimatorName, TargetName
from pdtransport.results.result import Result
from pdtransport.results.weights import WeightsResult
from pdtransport.study.remote.engines import engine_of


class Transport:
    """Estimates of a treatment's effect in a target population.

    ``df.transport`` is ``Transport(df)``. The frame is never changed. It holds the trial and the
    non-participants, or only the trial if the target is given as ``population``.

    - To carry a trial to a target: ``dr``, the usual choice; ``om``, ``iow``, ``ipsw``, ``tmle``
      or ``stratified``.
    - To see the weights and the balance before any outcome: ``weights``.
    - Within one observational study: ``att``, ``atc``, ``ate`` or ``ato``.
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise _not_pandas(frame)
        self._frame = frame

    @spelled_out
    def dr(
        self,
        *,
        target: TargetName = "nonparticipants",
        variant: Literal[1, 2, 3] = 2,
        **options: Unpack[TransportKeywords],
    ) -> Result:
        """The doubly robust estimate: right if the weights' models or the outcome model are.

        An arm's mean is the outcome model's prediction averaged over the target, plus the weighted
        mean of that model's residuals in the arm. The weights are those of ``iow`` or ``ipsw``.

        Examples
        --------
        >>> import pandas as pd
        >>> import pdtransport
        >>> trial = pd.DataFrame({"old": [0, 0, 0, 1] * 40, "A": [0] * 80 + [1] * 80})
        >>> trial["Y"] = trial.A * (1 + 4 * trial.old) + trial.index // 4 % 2
        >>> ours = pd.DataFrame({"old": [0, 1] * 100})
        >>> fit = trial.transport.dr(
        ...     population=ours, participation="~ old", treatment="A", outcome="Y ~ old"
        ... )
        >>> fit.tidy()[["term", "treatment", "estimate"]].round(3)
                 term  treatment  estimate
        0        mean          0       0.5
        1        mean          1       3.5
        2  difference          1       3.0
        """
        check_choice("variant", variant, (1, 2, 3))
        return Result(self._transport(target, f"dr{int(variant)}", options))

    @spelled_out
    def om(
        self, *, target: TargetName = "nonparticipants", **options: Unpack[TransportKeywords]
    ) -> Result:
        """The outcome model's predictions, averaged over the target (the g-formula).

        It is right if the outcome model is. A participation formula is not needed for the estimate,
        but shows how far the model extrapolates.
        """
        return Result(self._transport(target, "om", options))

    @spelled_out
    def iow(
        self,
        *,
        target: TargetName = "nonparticipants",
        variant: Literal[1, 2] = 2,
        **options: Unpack[TransportKeywords],
    ) -> Result:
        """Inverse odds weighting of the trial to the non-participants.

        A participant's weight is (1 - p) / (p e), where p is the probability of being in the trial
        and e that of the arm received. It is right if those models are. With ``Moments`` the
        weights are calibrated to the table, and ``weighting="maic"`` gives the weights of a
        matching-adjusted indirect comparison.
        """
        return self._weighted(target, variant, options)

    @spelled_out
    def ipsw(
        self,
        *,
        target: TargetName = "all",
        variant: Literal[1, 2] = 2,
        **options: Unpack[TransportKeywords],
    ) -> Result:
        """Inverse probability of sampling weighting of the trial to the whole population.

        A participant's weight is 1 / (p e), where p is the probability of being in the trial and e
        that of the arm received. It is right if those models are.
        """
        return self._weighted(target, variant, options)

    @spelled_out
    def tmle(
        self, *, target: TargetName = "nonparticipants", **options: Unpack[TransportKeywords]
    ) -> Result:
        """Targeted maximum likelihood: doubly robust, and a risk stays within [0, 1].

        The outcome model's predictions are moved on the logit scale until their weighted residuals
        average 0, and are then averaged over the target. It is not for a time to event.
        """
        return Result(self._transport(target, "tmle", options))

    @spelled_out
    def stratified(
        self, *, target: TargetName = "all", **options: Unpack[StratifiedKeywords]
    ) -> Result:
        """The arms' means within strata of the participation score, averaged over the target.

        Differences that remain within the strata leave a bias, which the interval does not cover.
        It is not for a time to event.
        """
        return Result(self._transport(target, "stratified", options))

    @spelled_out
    def weights(
        self, *, target: TargetName = "nonparticipants", **options: Unpack[TargetKeywords]
    ) -> WeightsResult:
        """The weights and their diagnostics, before any outcome is seen.

        They are the weights that ``iow``, ``ipsw`` or ``dr`` would use with the same options, if no
        outcome is lost.
        """
        return WeightsResult(self._transport(target, None, options))

    @spelled_out
    def att(
        self, *, estimator: EstimatorName = "dr2", **options: Unpack[TreatedKeywords]
    ) -> Result:
        """The average effect on the treated, in one observational study.

        The treated keep the weight 1, and controls get e / (1 - e), where e is the probability of
        treatment. With three or more arms, name the treated one in ``focal``.
        """
        return self._one_study("att", estimator, options)

    @spelled_out
    def atc(
        self, *, estimator: EstimatorName = "dr2", **options: Unpack[OneStudyKeywords]
    ) -> Result:
        """The average effect on the controls, in one observational study.

        The controls are the ``reference`` arm. They keep the weight 1, and the treated get
        (1 - e) / e, where e is the probability of treatment.
        """
        return self._one_study("atc", estimator, options)

    @spelled_out
    def ate(
        self, *, estimator: EstimatorName = "dr2", **options: Unpack[OneStudyKeywords]
    ) -> Result:
        """The average effect on everyone, in one observational study.

        A person's weight is 1 over the probability of the arm that they received.
        """
        return self._one_study("ate", estimator, options)

    @spelled_out
    def ato(
        self, *, estimator: EstimatorName = "dr2", **options: Unpack[OneStudyKeywords]
    ) -> Result:
        """The average effect where the arms overlap, in one observational study.

        People count in proportion to e (1 - e), where e is the probability of treatment. So the
        treated get the weight 1 - e and the controls e, and no weight is extreme.
        """
        return self._one_study("ato", estimator, options)

    def _weighted(self, target: str, variant: int, options: Mapping[str, object]) -> Result:
        """Transport by weighting alone, which ``iow`` and ``ipsw`` do for different targets."""
        check_choice("variant", variant, (1, 2))
        return Result(self._transport(target, f"ipw{int(variant)}", options))

    def _transport(
        self, target: str, estimator: str | None, options: Mapping[str, object]
    ) -> Analysis:
        """Carry the trial to a target. Without an estimator, only the weights are made."""
        check_choice("target", target, [name for name, d in DESIGNS.items() if not d.one_study])
        return self._run(target, estimator, options)

    def _one_study(self, design: str, estimator: str, options: Mapping[str, object]) -> Result:
        """Estimate an effect within one observational study."""
        names = [name for name, e in ESTIMATORS.items() if e.outcome_model or e.weights]
        check_choice("estimator", estimator, names)
        return Result(self._run(design, estimator, options))

    def _run(self, design: str, estimator: str | None, options: Mapping[str, object]) -> Analysis:
        """Record the call, analyse the frame, and raise the warnings that arose."""
        options = {name: _with_formulas_as_text(name, value) for name, value in options.items()}
        request, population = record(DESIGNS[design], ESTIMATORS.get(estimator or ""), options)
        with enough_memory("this analysis"):
            analysis = run(request, self._frame, population)
        analysis.notes.emit()
        return analysis


def _not_pandas(frame: object) -> TransportError:
    """The error for a trial that is not in pandas, with its library's way of converting it."""
    kind = type(frame).__name__
    if (engine := engine_of(frame)) is None:
        return TransportError(f"Transport needs a pandas DataFrame, not {kind}.")
    return TransportError(
        f"Transport needs the trial as a pandas DataFrame, not {engine.name}'s {kind}. Convert it "
        f"with trial{engine.to_pandas}; the target can stay in {engine.name}, as population=."
    )


def _with_formulas_as_text(name: str, value: object) -> object:
    """An option's value with any ``formulaic.Formula`` written out, since a request holds text."""
    if isinstance(value, Subsample):
        auxiliary = None if value.auxiliary is None else text_of(value.auxiliary)
        return replace(value, formula=text_of(value.formula), auxiliary=auxiliary)
    return text_of(value) if OPTIONS[name].is_formula and is_formula_object(value) else value


pd.api.extensions.register_dataframe_accessor("transport")(Transport)
