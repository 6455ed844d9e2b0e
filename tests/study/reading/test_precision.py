"""Numbers are read as the decimals that were typed, however they were stored."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pdtransport.notes import Notes
from pdtransport.study.reading.dtypes import as_typed, restored
from pdtransport.study.reading.frames import Frames

TYPED = pd.Series([0.9, 6.1, 0.0, -0.3, 12.7, np.nan])


def arrow(kind):
    pa = pytest.importorskip("pyarrow")
    texts = pa.array([None if np.isnan(v) else str(v) for v in TYPED])
    stored = pa.decimal128(5, 2) if kind == "decimal" else pa.float32()
    return pd.Series(pd.arrays.ArrowExtensionArray(texts.cast(stored)))


STORED = {
    "float32": lambda: TYPED.astype("float32"),
    "big-endian": lambda: pd.Series(TYPED.to_numpy().astype(">f4")),
    "float16": lambda: TYPED.astype("float16"),
    "nullable": lambda: TYPED.astype("Float32"),
    "sparse": lambda: TYPED.astype("Sparse[float32]"),
    "category": lambda: TYPED.astype("float32").astype("category"),
    "widened": lambda: TYPED.astype("float32").astype(float),
    "objects": lambda: pd.Series(list(TYPED.to_numpy("float32")), dtype=object),
    "decimals": lambda: TYPED.map(lambda v: None if np.isnan(v) else Decimal(str(v))),
    "arrow float": lambda: arrow("float"),
    "arrow decimal": lambda: arrow("decimal"),
}


@pytest.mark.parametrize("kind", STORED)
def test_a_column_is_read_as_typed_beside_a_float64_one(kind):
    frames = Frames(pd.DataFrame({"k": STORED[kind]()}), pd.DataFrame({"k": TYPED}), Notes())
    known = np.flatnonzero(~frames.column("k").missing())
    assert frames.read("k", known, "numbers").tolist() == TYPED.dropna().tolist() * 2
    assert len(frames.read("k", known, "declared").categories) == 5


def test_as_typed_gives_the_decimal_that_numpy_prints():
    bits = np.random.default_rng(1).integers(0, 2**32, 20_000, dtype=np.uint32)
    singles = np.r_[bits.view(np.float32), np.float32([1.5e11, 0, np.inf, 1e-30, 2**24])]
    halves = np.arange(0x7BFF, dtype=np.uint16).view(np.float16)
    for values in (singles, halves[np.frexp(halves)[0] != 0.5]):
        np.testing.assert_array_equal(as_typed(values), values.astype(str).astype(float))


def test_doubles_are_left_alone():
    noise = np.random.default_rng(1).normal(size=500)
    for values in (noise, noise.astype("float32").astype(float), np.arange(5000) / 1024):
        notes = Notes()
        np.testing.assert_array_equal(restored("x", pd.Series(values), notes), values)
        assert not len(notes)
