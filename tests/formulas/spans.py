"""A formula's matrix on a frame as it stands, and a few numbers that identify its span."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from pdtransport.formulas.formula import left_side, right_side
from pdtransport.notes import Notes
from pdtransport.study.matrices.build import build_matrices
from pdtransport.study.matrices.variables import Categories
from pdtransport.study.reading.frames import Frames
from pdtransport.study.record import Rows

PEOPLE = pd.read_csv(Path(__file__).parent.parent / "data" / "terms.csv")


def matrix_of(terms, frame=PEOPLE, role="outcome", notes=None, functions=None, **options):
    frames, every = Frames(frame, None, Notes() if notes is None else notes), slice(0, len(frame))
    right = {role: right_side(f"~ {terms}", frames.columns, (), functions)}
    left = {"treatment": left_side("A", frames.columns)}
    roles = SimpleNamespace(
        rule=None, subgroups=None, left=left, right=right, treatment_columns=("A",)
    )
    rows = Rows((every,), every, every, every, every, every, every)
    arms = Categories("A", frame.A.to_numpy(), (0, 1))
    return build_matrices(roles, frames, np.arange(len(frame)), rows, arms, **options)[role]


def columns_of(matrix, setting=0):
    return matrix.in_own_units(matrix.values[setting]).T


def design(terms, frame=PEOPLE, **options):
    return columns_of(matrix_of(terms, frame, **options))


def fingerprint(x):
    """The rank, and what is left of the outcome and of fixed noise after projecting on x."""
    norms = np.linalg.norm(x, axis=0)
    u, singular, _ = np.linalg.svd(x[:, norms > 1e-11] / norms[norms > 1e-11], full_matrices=False)
    u = u[:, singular > 1e-9]
    probes = np.column_stack([PEOPLE.Y, np.sin(np.arange(1.0, len(x) + 1) ** 2)])
    return np.array([u.shape[1], *((probes - u @ (u.T @ probes)) ** 2).sum(axis=0)])
