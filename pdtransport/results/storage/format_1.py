"""Format 1: release 0.1.0 pickled its classes. This is the way from them to format 2."""

from __future__ import annotations

from typing import Any

from pdtransport.estimators.means import ESTIMATORS
from pdtransport.inference.contrasts import Contrasts
from pdtransport.inference.estimates import Estimates
from pdtransport.request.designs import DESIGNS
from pdtransport.request.request import Request
from pdtransport.results.storage.foreign import updated
from pdtransport.study.axes import Axis, Layout
from pdtransport.study.sampling.clusters import Clusters
from pdtransport.study.sampling.independent import Sampling
from pdtransport.study.sampling.read_design import sources_of


class Relic:
    """Takes the attributes of a class of release 0.1.0, from which today's is then built."""


def migrated(state: Any) -> dict[str, Any]:
    """What 0.1.0 pickled of a result, a sensitivity analysis or a summary, as format 2 has it."""
    if isinstance(state, tuple):
        return {"analysis": _analysis(dict(vars(state[1])))}
    if "_blocks" in state:
        return {"blocks": state["_blocks"]}
    analysis = _analysis(vars(state["_analysis"]))
    return {"analysis": analysis, "grid": state["_grid"], "table": state["_table"]}


def _analysis(old: dict[str, Any]) -> dict[str, Any]:
    request = _request(dict(vars(old["request"])))
    study = _study(dict(vars(old["study"])), request)
    by_estimator = old.get("comparison") or {request.label: old["_estimates"]}
    kept = vars(old["models"])["kept"]
    return {
        "request": request,
        "study": study,
        "notes": list(old["notes"].sentences.items()),
        "kept": {name: kept[name] for name in ("folds", "table error") if name in kept},
        "weights": old["weights"],
        "balance": old["balance"],
        "found": {label: _estimates(vars(e), study) for label, e in by_estimator.items() if e},
        "compared": "comparison" in old,
    }


def _request(old: dict[str, Any]) -> Request:
    old["design"] = DESIGNS[old["design"].name]
    old["estimator"] = ESTIMATORS.get(old["estimator"])
    old["population"] = old.pop("moments")
    old["learners"] = updated(old["learners"])
    return Request(**old)


def _study(old: dict[str, Any], request: Request) -> dict[str, Any]:
    clusters = old.pop("clusters")
    sources = sources_of(request, old["rows"])
    if request.cluster is None:
        return old | {"sampling": Sampling(sources)}
    return old | {"sampling": Clusters(sources, request.cluster, clusters)}


def _estimates(old: dict[str, Any], study: dict[str, Any]) -> Estimates:
    by = study["subgroups"]
    axes = () if by is None else (Axis("subgroup", by.name, by.levels),)
    contrasts = Contrasts(Layout(axes, study["treatment"].levels), vars(old["contrasts"])["scale"])
    names = ("values", "covariance", "level", "df", "bounds", "failed")
    return Estimates(contrasts, **{name: old[name] for name in names})
