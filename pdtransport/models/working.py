"""The working models of one study, each fitted on first use."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from pdtransport.arrays import Array, indicator, intersect, size
from pdtransport.engine.families import Family, Gaussian, Logistic, Multinomial
from pdtransport.engine.quantity import Operand, Quantity, RowTerm, join, quantity
from pdtransport.engine.sums import Weights
from pdtransport.errors import TransportError, listing
from pdtransport.models import support
from pdtransport.models.learners.cross_fitting import CrossFitted, assign_folds
from pdtransport.models.parametric import Certain, Parametric
from pdtransport.models.runs import Replicates, Run
from pdtransport.models.sources import SourceModel, source_codes
from pdtransport.models.task import Model, Task
from pdtransport.notes import Notes
from pdtransport.request.request import Request
from pdtransport.request.snapshot import is_estimator
from pdtransport.study.record import Study

T = TypeVar("T")
_LEVEL_ONE = np.array([[False], [True]])  # a weight divides by the probability of level 1
_SKLEARN_SEEDS = 2**32  # scikit-learn takes only seeds below this


class Models:
    """The working models of one study and request, in the symbols of docs/methods.md.

    p is the probability of participation, e_a that of arm a, o that of an observed outcome, and c
    that of being in the sub-sample. The outcome model g is in ``outcome.py``, and the weights w in
    ``weights.py``. Each is fitted on first use. Values are (replicates, rows), with one replicate
    for the data themselves and several in a batch from ``resampled``.
    """

    def __init__(self, study: Study, request: Request, run: Run) -> None:
        self.study = study
        self.request = request
        self.run = run
        self.rows = study.rows
        self.v = study.v[None]  # (replicates, rows)
        self.table_noise: Array | None = None
        self._memo: dict[Hashable, Any] = {}

    def resampled(self, counts: Array, table_noise: Array | None = None) -> Models:
        """The models of a batch of resamples, in which a row counts ``counts`` times.

        ``counts`` is (replicates, rows). ``table_noise`` (replicates, columns) is standard normal,
        and draws the means of a published table.
        """
        batch = Models(self.study, self.request, Replicates(self.run))
        batch.v = counts if self.unweighted else counts * self.study.v
        batch.table_noise = table_noise
        return batch

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the study and what the run kept, without the fitted models."""
        return {**vars(self), "_memo": {}}

    def for_request(self, request: Request, study: Study, notes: Notes) -> Models:
        """Models that share these fits, for a request that differs only in what it reports."""
        shared = Models(study, request, Run(notes, self.run.kept))
        shared.run.fitted = dict(self.run.fitted)
        # The memo's kind of outcome was made for one study and one scale.
        same_kind = study is self.study and request.scale == self.request.scale
        shared._memo = {k: v for k, v in self._memo.items() if k != "kind" or same_kind}
        return shared

    @property
    def unweighted(self) -> bool:
        """Whether every sampling weight v is 1."""
        request = self.request
        counted = self.study.counts is not None
        return not (request.weights or request.survey or counted or request.population_size)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """``compute()``, run only on the first call with this key. An error is remembered too."""
        if key not in self._memo:
            try:
                self._memo[key] = compute()
            except TransportError as error:
                self._memo[key] = error
        if isinstance(self._memo[key], TransportError):
            raise self._memo[key]
        return self._memo[key]

    def sampling_weights(self, rows: slice) -> Weights:
        """v on a block of rows, times their counts in a resample."""
        return Weights(rows, Quantity(self.v[:, rows]))

    def measured_weights(self, rows: slice) -> Weights:
        """v / c on the rows of a block whose covariates were measured."""
        rows = intersect(rows, self.rows.measured)
        v = self.sampling_weights(rows)
        if self.request.subsample is None or rows.stop <= self.rows.trial.stop:
            return v
        trial = Quantity(np.ones(size(intersect(rows, self.rows.trial))))
        return v / join([trial, self.sampling_probability()])

    def target(self, measured: bool = False) -> Weights:
        """t, the mass of each row in the target.

        If ``measured``, it is t / c on the rows with measured covariates, which stand for them all.
        """
        if (stand_ins := self.study.target.stand_ins) is not None:
            shares = self.with_table_error(stand_ins.shares, stand_ins.slopes)
            return Weights(stand_ins.rows, shares * self.table_size, sampled=False)
        rows = getattr(self.rows, self.request.design.block)
        t = self.measured_weights(rows) if measured else self.sampling_weights(rows)
        if self.request.design.model_defined:
            return t * self.once("t / v", lambda: self.tilt(rows))
        focal = self.study.focal
        return t if focal is None else t * (self.study.treatment.codes == focal)

    def with_table_error(self, values: Array, slopes: Array) -> Quantity:
        """Values that follow from a published table, with its sampling error: (replicates, values).

        ``slopes`` (errors, values) is what each of its independent errors of 1 SD adds to them.
        Each error enters the influence values as one more row.
        """
        noise, n = self.table_noise, self.study.n
        drawn = np.tile(values, (len(self.v), 1)) if noise is None else values + noise @ slopes
        return Quantity(drawn, term=RowTerm(slice(n, n + len(slopes)), lambda d, _: d @ slopes.T))

    @property
    def table_size(self) -> float:
        """The total mass of a target that is a table: its people, or else the trial's."""
        stated = self.study.target.stated
        return float((stated and stated.n) or self.study.people(self.rows.trial))

    def tilt(self, rows: slice) -> Operand:
        """h: the design's factor in the weights, which makes some rows resemble the target."""
        return self.request.design.tilt(_Probabilities(self, rows))

    @property
    def has_score(self) -> bool:
        """Whether there are participation probabilities, fitted or known."""
        return self.has("participation") or "participation" in self.study.known

    def has(self, role: str) -> bool:
        """Whether the call has terms for the model with this role, such as "outcome"."""
        return role in self.study.matrices

    @property
    def predicts(self) -> bool:
        """Whether there is an outcome model, and target rows for it to predict."""
        return self.has("outcome") and self.study.target.can_be_predicted

    def participation_probability(self, rows: slice) -> Quantity:
        """p = Pr(S = 1 given X) on a block of rows, fitted or known."""
        known = self.study.known.get("participation")
        return self.participation().predict(rows) if known is None else Quantity(known[rows])

    def participation(self) -> Model:
        """The fitted and checked model of p."""
        return self.once("participation", self._fit_participation)

    def participation_task(self) -> Task:
        """The logistic regression of S on the measured rows, with the weights v / c."""
        rows = self.rows.measured
        in_trial = indicator(self.rows.trial, rows)
        return self.task("participation", self.measured_weights(rows), in_trial, Logistic())

    def _fit_participation(self) -> Model:
        self.run.inspect(self._check_target_levels)
        in_target = self.request.design.block == "everyone"
        harmless = support.ONLY_THEMSELVES if in_target else support.UNLIKE_TARGET
        return self._probabilities(self.participation_task(), _LEVEL_ONE, "in the trial", harmless)

    def _check_target_levels(self, _: Notes) -> None:
        """Refuse a level of the participation model's categories that the trial lacks."""
        for labels in self.study.matrices["participation"].categories:
            if unseen := labels.absent_from(self.rows.trial):
                seen = [level for level in labels.levels if level not in unseen]
                raise TransportError(
                    f"The target has level {listing(unseen)} of {labels.name!r}, which the trial "
                    f"never saw; it has {listing(seen)}. Check the spelling and the files' "
                    "encoding, merge levels, or leave them out with eligible= or trim='range'."
                )

    def treatment(self) -> Model:
        """The fitted and checked model of e_a."""
        return self.once("treatment", self._fit_treatment)

    def treatment_task(self) -> Task:
        """The logistic or multinomial regression of A in the trial, with the weights v."""
        codes = self.study.treatment.codes
        k = len(self.study.arms)
        indicators = (codes == np.arange(1, k)[:, None]).astype(float)[None]
        family = Logistic() if k == 2 else Multinomial(k)
        return self.task("treatment", self.sampling_weights(self.rows.trial), indicators, family)

    def _fit_treatment(self) -> Model:
        codes, focal = self.study.treatment.codes, self.study.focal
        everyone = np.array(not self.request.design.model_defined)  # who needs a counterpart
        # In a randomized trial, a level that misses an arm is chance, not confounding.
        return self._probabilities(
            self.treatment_task(),
            everyone if focal is None else codes == focal,
            "in some arm",
            support.UNLIKE_OTHER_ARMS,
            tolerated=self.request.design.setting.randomized,
        )

    def treatment_probability(self, rows: slice, arm: int) -> Operand:
        """e_a = Pr(A = ``arm`` given X) on a block of the trial's rows, fitted or known."""
        if len(self.study.arms) == 1:
            return np.ones(size(rows))
        if "treatment" in self.study.known:
            return self.study.known["treatment"][arm, rows]
        return self.treatment().predict(rows, level=arm)

    def allocation_probability(self, rows: slice) -> Quantity:
        """e_A: each row's probability of its own arm, on a block of whole arms."""
        blocks = ((arm, intersect(rows, block)) for arm, block in enumerate(self.rows.arms))
        return join([quantity(self.treatment_probability(b, arm)) for arm, b in blocks if size(b)])

    def observed(self) -> Model | None:
        """The model of o = Pr(outcome observed), or None if no outcome was lost."""
        if not self.has("observed"):
            return None
        return self._indicator_model(
            "observed", self.rows.trial, self.rows.observed, "with outcomes"
        )

    def subsample(self) -> Model | None:
        """The model of c = Pr(D = 1), or None if those probabilities are known or all 1."""
        if not self.has("subsample"):
            return None
        return self._indicator_model(
            "subsample", self.rows.outside, self.rows.sampled, "in the sub-sample"
        )

    def sampling_probability(self) -> Quantity:
        """c, on the sampled non-participants."""
        if model := self.subsample():
            return self.once("c", lambda: model.predict(self.rows.sampled))
        known = self.study.known.get("subsample")
        return Quantity(np.ones(size(self.rows.sampled)) if known is None else known)

    def _indicator_model(self, role: str, rows: slice, ones: slice, where: str) -> Model:
        """The logistic regression, among ``rows``, of being in the block ``ones``."""

        def fit() -> Model:
            task = self.task(role, self.sampling_weights(rows), indicator(ones, rows), Logistic())
            return self._probabilities(task, _LEVEL_ONE, where, support.CERTAIN)

        return self.once(role, fit)

    def _probabilities(
        self,
        task: Task,
        needed: Array,
        where: str,
        harmless: support.Consequence,
        tolerated: bool = False,
    ) -> Model:
        """Fit a model of probabilities, and check it as ``support.check_probabilities`` says."""
        model = self.fit(task)
        if isinstance(model, Parametric):
            support.check_probabilities(model, needed, where, harmless, tolerated)
            self.run.inspect(model.report_basis)
        else:
            self.run.inspect(model.report_certainty, task.rows)
        return model

    def auxiliary(self, g: Quantity) -> Model:
        """b: least squares of predictions on the auxiliary terms, in the sub-sample."""
        task = self.task("auxiliary", self.sampling_weights(self.rows.sampled), g, Gaussian())
        model = Parametric(task, self.run)
        support.check_predictions(model, self.sampling_weights(self.rows.outside))
        self.run.inspect(model.report_basis)
        return model

    def task(self, role: str, weights: Weights, y: Quantity | Array, family: Family) -> Task:
        """The regression of ``y`` on a role's terms, on the rows that ``weights`` cover."""
        matrix = self.study.matrices[role]
        x = matrix.on(weights.rows)
        people = self.study.people(weights.rows)
        return Task(role, role, f"{role} model", matrix, x, y, weights, family, people)

    def fit(self, task: Task) -> Parametric | CrossFitted:
        """Fit a task with its role's learner if the call gave one, or by maximum likelihood."""
        request, trials = self.request, self.study.trials
        if task.role == "outcome" and task.is_certain:
            return Certain(task, self.run)
        if request.learners and task.role in request.learners:
            return self._cross_fitted(task, request.learners[task.role])
        if trials is not None and task.role == "participation":
            return SourceModel(task, trials, self.run)
        if task.role == "outcome" and task.family.separable:
            task = replace(task, in_constant_cell=self._in_constant_cell(task))
        if trials is not None and task.role == "outcome":
            # With the same mix of trials in each arm, their baselines cannot pass for an effect.
            task = replace(task, weights=task.weights / self.allocation_probability(task.rows))
        return Parametric(task, self.run)

    def _in_constant_cell(self, task: Task) -> Array:
        """A mask over an outcome task's rows, of each arm and subgroup with a single response."""
        y = np.full(self.rows.observed.stop, np.nan)
        y[task.rows] = task.response
        constant = np.zeros(len(y), dtype=bool)
        for _, rows in self.study.cells():
            constant[rows] = (y[rows] == y[rows][:1]).all()
        return constant[task.rows]

    def _cross_fitted(self, task: Task, learner: Any) -> CrossFitted:
        """A task with its learner. Participation is learned for each of several trials apart."""
        request, trials = self.request, self.study.trials
        seed = request.seed and request.seed % _SKLEARN_SEEDS
        folds = self.run.keep("folds", lambda: assign_folds(self.study, request.folds, seed))
        if trials is not None and task.role == "participation" and is_estimator(learner):
            from pdtransport.models.learners.by_trial import ByTrial

            task = replace(task, y=source_codes(task, trials))
            learner = ByTrial(learner)
        return CrossFitted(task, learner, folds, seed, self.run)


@dataclass(frozen=True)
class _Probabilities:
    """What a design's tilt is made from. A model is fitted only if the tilt asks for it."""

    models: Models
    rows: slice

    @property
    def p(self) -> Quantity:
        return self.models.participation_probability(self.rows)

    @property
    def e(self) -> list[Operand]:
        arms = range(len(self.models.study.arms))
        return [self.models.treatment_probability(self.rows, arm) for arm in arms]

    @property
    def e_focal(self) -> Operand:
        return self.models.treatment_probability(self.rows, self.models.study.focal or 0)
