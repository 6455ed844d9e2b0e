"""Populations as tables of cells with known shares, so that every truth is an exact sum.

A person has an age in whole years, a sex and a marker. All populations are exponential tilts of one
another in the terms of `terms`, so logistic participation and calibration on those terms are right.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

Rng = np.random.Generator
RECORDED = ["age", "female", "marker"]
MARKER_TERMS = {"spike at zero": "I(marker > 0)", "skewed": "log(marker)", "categories": "marker"}


def terms(marker: str) -> str:
    """The right side of a participation model that is right."""
    return f"age + female + {MARKER_TERMS[marker]}"


def _marker_values(marker: str) -> pd.DataFrame:
    """Each value of the marker with its share, and the severity through which it acts."""
    if marker == "categories":
        values, severity, share = ["mild", "moderate", "severe"], [-0.7, -0.2, 1.1], [3, 4, 3]
    elif marker == "skewed":
        normal = np.linspace(-3, 3, 41)
        values, severity, share = 3 * np.exp(normal), 0.7 * normal, np.exp(-(normal**2) / 2)
    else:
        values = np.arange(41.0)
        severity = np.where(values > 0, 0.75, -0.75)
        share = values * np.exp(-values / 6)
        share[0] = share.sum()
    return pd.DataFrame({"marker": values, "severity": severity, "share": share})


@cache
def source_population(marker: str) -> pd.DataFrame:
    """The cells in order of age. ``older`` is age standardized, and goes with ``severity``."""
    cells = pd.MultiIndex.from_product([range(36, 89), (0, 1)], names=["age", "female"])
    cells = cells.to_frame(index=False).merge(_marker_values(marker), how="cross")
    cells["older"] = (cells.age - 62) / 10
    return reweighted(cells, np.exp(-(cells.older**2) / 2 + 0.3 * cells.older * cells.severity))


def reweighted(cells: pd.DataFrame, factor: pd.Series | np.ndarray) -> pd.DataFrame:
    """The population whose shares are these cells' times a factor."""
    share = cells.share * factor
    return cells.assign(share=share / share.sum())


def tilted(cells: pd.DataFrame, older: float, female: float, severity: float) -> pd.DataFrame:
    """The population whose log odds against ``cells`` have these slopes."""
    log_odds = older * cells.older + female * cells.female + severity * cells.severity
    return reweighted(cells, np.exp(log_odds))


def at_ranks(cells: pd.DataFrame, ranks: np.ndarray) -> pd.DataFrame:
    """The people at these quantiles of a population; uniform ranks give a sample of it."""
    chosen = np.searchsorted(cells.share.cumsum().to_numpy()[:-1], ranks)
    return cells.drop(columns="share").iloc[chosen].reset_index(drop=True)


def clustered_ranks(rng: Rng, cluster: np.ndarray) -> np.ndarray:
    """Uniform numbers that are alike within a cluster, for a design effect of about 2.

    A Gaussian copula leaves each person's own distribution, and so every truth, as it was.
    """
    clusters = cluster.max() + 1
    correlation = clusters / len(cluster)
    shared = np.sqrt(correlation) * rng.standard_normal(clusters)[cluster]
    return special.ndtr(shared + np.sqrt(1 - correlation) * rng.standard_normal(len(cluster)))
