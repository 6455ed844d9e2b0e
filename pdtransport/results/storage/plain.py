"""Records as plain data: builtins and NumPy arrays, under tags that never change.

A record is stored as its tag and its fields by name. A class may therefore move or be renamed,
and gain fields that have defaults. Any other change needs a new format and a step in ``saved.py``.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdtransport.analysis.diagnostics.balance import Balance
from pdtransport.analysis.labels import Names
from pdtransport.estimators.means import ESTIMATORS
from pdtransport.inference.contrasts import Contrasts, Superiority
from pdtransport.inference.estimates import Estimates
from pdtransport.notes import About, Finding, Gravity, Note, Notes
from pdtransport.report.render import document
from pdtransport.report.render.cells import NumberText
from pdtransport.request import options
from pdtransport.request.designs import DESIGNS, Design
from pdtransport.request.estimator import Estimator
from pdtransport.request.request import Request
from pdtransport.results.storage import foreign, format_2
from pdtransport.study import axes, record
from pdtransport.study.matrices import variables
from pdtransport.study.sampling import replicates, surveys
from pdtransport.study.sampling.clusters import Clusters
from pdtransport.study.sampling.independent import Sampling
from pdtransport.study.targets.frames import EngineFrame, PopulationFrame
from pdtransport.study.targets.published_table import PublishedTable
from pdtransport.study.targets.target import StandIns, StatedMoments, Target

RECORDS: dict[str, Any] = {
    "request": Request,
    "bootstrap": options.Bootstrap,
    "wild": options.Wild,
    "subsample": options.Subsample,
    "moments": options.Moments,
    "study with a target": record.Study,
    "target in the frame": Target,
    "target frame": PopulationFrame,
    "target in an engine": EngineFrame,
    "target table": PublishedTable,
    "rows": record.Rows,
    "published table": StatedMoments,
    "stand-ins": StandIns,
    "outcome": record.Outcome,
    "origin": record.Origin,
    "labels": variables.Categories,
    "matrix": variables.Matrix,
    "measure": variables.Amount,
    "independent rows": Sampling,
    "clusters": Clusters,
    "strata": surveys.Strata,
    "replicate weights": replicates.ReplicateWeights,
    "mixed designs": surveys.Mixed,
    "survey": options.Survey,
    "impute": options.Impute,
    "flow": record.Flow,
    "axis": axes.Axis,
    "layout": axes.Layout,
    "contrasts": Contrasts,
    "superiority": Superiority,
    "estimates": Estimates,
    "balance": Balance,
    "names": Names,
    "finding": Finding,
    "about": About,
    "heading": document.Heading,
    "paragraph": document.Paragraph,
    "items": document.Items,
    "table": document.Table,
}
_TAGS = {kind: tag for tag, kind in RECORDS.items()}
_NAMED: dict[str, Any] = {"design": DESIGNS, "estimator": ESTIMATORS}
_ATOMS = (type(None), bool, int, float, str, bytes, np.ndarray, np.generic)


def to_plain(value: Any, seen: dict[int, Any] | None = None) -> Any:
    """A record as plain data: anything but an atom or a list becomes a tuple, its tag first."""
    seen = {} if seen is None else seen
    if isinstance(value, Gravity):
        return "gravity", int(value)
    if isinstance(value, Note):  # in a summary's text
        return str.__str__(value)
    if isinstance(value, NumberText):  # in a summary's table
        return "number text", [str(value), *value.values]
    if isinstance(value, _ATOMS):
        return value
    if id(value) not in seen:  # what is shared, such as one matrix for two models, stays shared
        seen[id(value)] = value, _encoded(value, seen)
    return seen[id(value)][1]


def _encoded(value: Any, seen: dict[int, Any]) -> Any:
    """A value that is no atom, as its tag and its content."""
    if type(value) in _TAGS:
        names = (field.name for field in dataclasses.fields(value))
        return _TAGS[type(value)], {name: to_plain(getattr(value, name), seen) for name in names}
    if isinstance(value, Design | Estimator):
        return "design" if isinstance(value, Design) else "estimator", value.name
    if isinstance(value, Notes):
        return "findings", to_plain(value.findings, seen)
    if isinstance(value, slice):
        return "slice", [value.start, value.stop]
    if isinstance(value, Mapping):
        return "mapping", [[to_plain(k, seen), to_plain(v, seen)] for k, v in value.items()]
    if isinstance(value, list | tuple):
        items = [to_plain(item, seen) for item in value]
        return items if isinstance(value, list) else ("tuple", items)
    tag, content = foreign.described(value)
    return tag, to_plain(content, seen)


def from_plain(data: Any, seen: dict[int, Any] | None = None) -> Any:
    """The records that ``to_plain`` wrote as data. What was shared is shared again."""
    seen = {} if seen is None else seen
    if isinstance(data, list):
        return [from_plain(item, seen) for item in data]
    if not isinstance(data, tuple):
        return data
    if id(data) not in seen:
        seen[id(data)] = _decoded(data[0], data[1], seen)
    return seen[id(data)]


def _decoded(tag: str, content: Any, seen: dict[int, Any]) -> Any:
    """The value that a tag and its content stand for."""
    if tag in RECORDS:
        return RECORDS[tag](**{name: from_plain(value, seen) for name, value in content.items()})
    if tag in _NAMED:
        return _NAMED[tag][content]
    if isinstance(content, dict):  # a retired record, which a migration takes further
        return {name: from_plain(value, seen) for name, value in content.items()}
    content = from_plain(content, seen)
    if tag == "findings":
        return Notes(content)
    if tag == "number text":
        return NumberText(content[0], content[1:])
    if tag == "gravity":
        return Gravity(content)
    if tag == "slice":
        return slice(*content)
    if tag in format_2.RETIRED_TAGS:
        return content
    if tag in ("mapping", "tuple"):
        return dict(content) if tag == "mapping" else tuple(content)
    return foreign.rebuilt(tag, content)
