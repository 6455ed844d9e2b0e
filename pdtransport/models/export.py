"""The working models as statsmodels results, for users who want to inspect them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdtransport.engine.families import Gaussian, Logistic, Multinomial, Poisson
from pdtransport.engine.newton import information
from pdtransport.models.learners import CrossFitted
from pdtransport.models.parametric import Parametric
from pdtransport.models.task import Model
from pdtransport.models.working import Models
from pdtransport.study.record import Origin


class ExportedModels(Mapping[str, Any]):
    """A read-only mapping whose values are built on first use."""

    def __init__(self, models: Models, outcome: Iterable[tuple[str, Callable[[], Any]]]) -> None:
        self._models = models
        self._fits = dict(_available(models, outcome))

    def __getitem__(self, name: str) -> Any:
        fit = self._fits[name]
        return self._models.once(
            ("export", name), lambda: _export(fit(), self._models.study.origin)
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<working models: {', '.join(self)}>"


def _available(
    models: Models, outcome: Iterable[tuple[str, Callable[[], Any]]]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    study, request = models.study, models.request
    if not request.calibrates:
        if models.has("participation"):
            yield "participation", models.participation
        if study.treatment_prob is None:
            yield "treatment", models.treatment
    yield from outcome
    for name, fit in (("observed", models.observed), ("subsample", models.subsample)):
        if models.has(name):
            yield name, fit


def _export(model: Model, origin: Origin) -> Any:
    if isinstance(model, CrossFitted):
        return list(model.estimators)
    assert isinstance(model, Parametric)
    import statsmodels.api as sm

    task, matrix = model.task, model.task.matrix
    kept = [j for j in range(len(task.x)) if j not in model.basis.redundant]
    order = np.argsort(origin.positions[task.rows])  # back into the caller's order
    index = origin.index[origin.positions[task.rows][order]]
    x = pd.DataFrame(
        matrix.in_own_units(task.x)[kept].T[order], index, [matrix.names[j] for j in kept]
    )
    coef = model.basis.on_columns(model.regression.coef.value[0]) / matrix.scale
    coef[:, 0] -= coef @ matrix.center
    y, w = task.response[order], task.weights.values.value[0, order]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # separation has been reported already
        if task.family.predictors > 1:
            return _multinomial(y.astype(int), x, w).fit(
                coef[:, kept].ravel(), maxiter=3, disp=False
            )
        usual = {Gaussian: "Gaussian", Logistic: "Binomial", Poisson: "Poisson"}
        family = task.family.statsmodels or getattr(sm.families, usual[type(task.family)])()
        glm = sm.GLM(pd.Series(y, index, name=task.name), x, family=family, var_weights=w)
        return glm.fit(coef[0, kept], cov_type="HC0" if np.ptp(w) else "nonrobust")


def _multinomial(levels: Any, x: pd.DataFrame, w: Any) -> Any:
    """statsmodels' multinomial logit, which has no weights of its own."""
    from statsmodels.discrete.discrete_model import MNLogit

    class Weighted(MNLogit):
        def loglike(self, params: Any) -> Any:
            return w @ self.loglikeobs(params).sum(axis=1)

        def score(self, params: Any) -> Any:
            return w @ self.score_obs(params)

        def hessian(self, params: Any) -> Any:
            eta = (self.exog @ params.reshape(self.K, -1, order="F")).T[None]
            curvature = Multinomial(self.J).terms(eta, np.zeros_like(eta)).curvature
            return -information(self.exog.T, curvature * w)[0]

    return (Weighted if np.ptp(w) else MNLogit)(pd.Series(levels, x.index, name="treatment"), x)
