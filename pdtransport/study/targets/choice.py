"""The table of targets, and the choice among them."""

from __future__ import annotations

from typing import Any

from pdtransport.study.targets.frames import EngineFrame, PopulationFrame
from pdtransport.study.targets.published_table import PublishedTable
from pdtransport.study.targets.target import Target

TARGETS: list[type[Target]] = [Target, PopulationFrame, PublishedTable]


def target_class(population: Any) -> type[Target]:
    """The first class that claims a call's ``population``; or else another library's frame."""
    return next((target for target in TARGETS if target.claims(population)), EngineFrame)
