"""Whatever the dtypes, names and options, an engine's frame gives the pandas call's answer."""

import os
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from common import numbers, on_spark, refused

from pdtransport import Impute, Transport, TransportError
from pdtransport.study.remote import distinct

pa = pytest.importorskip("pyarrow")

ENGINES = ["polars", "lazy", "arrow", "duckdb", "dask", *["spark"] * ("TEST_SPARK" in os.environ)]
CASES = int(os.environ.get("ENGINE_CASES", "9"))
NAMES = [
    "age.years",
    "a b",
    "^x$",
    "*",
    'q"t',
    "select",
    "größe",
    "c0",
    "c1",
    "people",
    "1st",
    "#2",
]
SAS_ZERO = 16.0**-65


def held(table, engine):
    """An Arrow table as another library's frame."""
    if engine == "arrow":
        return table
    if engine == "dask":
        return pytest.importorskip("dask.dataframe").from_pandas(table.to_pandas(), 2)
    if engine == "spark":
        return on_spark(table.to_pandas())
    if engine == "duckdb":
        return pytest.importorskip("duckdb").from_arrow(table)
    frame = pytest.importorskip("polars").from_arrow(table)
    return frame.lazy() if engine == "lazy" else frame


def people(rng, n):
    return pd.DataFrame(
        {
            "x": rng.integers(-2, 3, n),
            "lab": rng.choice([0, 0.7, 0.9, 1, 1.1, 6.1], n),
            "g": rng.choice(["north", "south", "west"], n),
            "w": rng.choice([0.5, 1.0, 2.5], n),
            "n": rng.integers(1, 4, n),
        }
    )


def stored(frame, rng):
    """The frame as an Arrow table, in random types and with a few gaps."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    gaps = rng.random(len(frame)) < pick(0, 0, 0.03)
    lab = frame.lab.to_numpy()
    decimals = [Decimal(str(value)) for value in lab]
    text = pa.array(frame.g.tolist())
    halves = [text[:100].dictionary_encode(), text[100:].dictionary_encode()]
    return pa.table(
        {
            "x": pa.array(frame.x.to_numpy()).cast(pick("int8", "int64", "float32", "float64")),
            "lab": pick(
                pa.array(lab.astype("float32"), mask=gaps),
                pa.array(np.where(gaps, np.nan, lab.astype("float32").astype(float))),
                pa.array(np.where(lab == 0, SAS_ZERO, lab), mask=gaps),
                pa.array(decimals, pa.decimal128(*pick((3, 1), (38, 18))), mask=gaps),
            ),
            "g": pick(text, pa.array(frame.g.tolist(), "string_view"), pa.chunked_array(halves)),
            "w": pa.array(frame.w.to_numpy()).cast(pick("float32", "float64")),
            "n": pa.array(frame.n.to_numpy()).cast(pick("uint8", "int64", "float64", "string")),
        }
    )


RULES = [
    "{lab} >= 0.9",
    "{lab} <= 6.1 & {lab} > 0",
    "{lab} != 1.1 & TRUE",
    "{lab} * 10 >= 9 | {x} == 0",
    "!({lab} + {x} < -1.1) & {g} != 'west'",
    "(is.na({lab}) | 0.7 < {lab}) & 1 < 2",
    "{w} > 0.5 & {n} < 3",
    " | ".join(f"{{lab}} == {i / 10}" for i in range(7, 307)),
    " & ".join(f"{{lab}} != {i / 10}" for i in range(11, 311)),
]
TERMS = ["{x}", "{x} + {g}", "{x} + {lab}", "{x} + {w}", "{g} + {n}", "{x} + I({lab} >= 0.9)"]


def case(seed):
    """A random trial, target and call."""
    rng = np.random.default_rng(seed)
    trial, table = people(rng, 400), stored(people(rng, 600), rng)
    names = dict(zip(trial, rng.permutation(NAMES).tolist(), strict=False))
    quoted = {role: f"`{name}`" for role, name in names.items()}
    trial = trial.assign(A=np.arange(400) % 2)
    trial["Y"] = trial.A * (trial.x + trial.lab + trial.w + trial.n) + rng.normal(size=400)
    terms = TERMS[rng.integers(len(TERMS))].format(**quoted)
    call = {"participation": f"~ {terms}", "treatment": "A", "outcome": f"Y ~ {terms}"}
    options = {
        "weights": names["w"],
        "counts": names["n"],
        "by": names[rng.choice(["g", "w", "n"])],
        "variance": "small_sample",
        "missing": "drop",
    }
    call |= {name: value for name, value in options.items() if rng.random() < 0.5}
    if rng.random() < 0.3:
        call |= {"target": "all", "population_size": 1e5}
    call["eligible"] = RULES[seed % len(RULES)].format(**quoted)
    return trial.rename(columns=names), table.rename_columns(list(names.values())), call


def answer(trial, population, call):
    """The estimates and standard errors, or the words of our error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return numbers(trial.transport.dr(population=population, **call))
        except TransportError as error:
            return str(error)


@pytest.mark.parametrize("seed", range(CASES))
def test_the_answer_is_the_pandas_call_s(seed):
    trial, table, call = case(seed)
    expected = answer(trial, table.to_pandas(), call)
    for engine in ENGINES:
        ours = answer(trial, held(table, engine), call)
        if isinstance(expected, str) or isinstance(ours, str):
            assert str(ours).partition(", where")[0] == str(expected).partition(", where")[0], (
                engine
            )
        else:
            np.testing.assert_allclose(ours, expected, rtol=1e-7, err_msg=engine)


TRIAL = people(np.random.default_rng(1), 400).assign(A=np.arange(400) % 2)
TRIAL["Y"] = TRIAL.A * TRIAL.x + np.sin(TRIAL.index)
TARGET = people(np.random.default_rng(2), 600).assign(z=np.linspace(0, 1, 600))
CALL = {"participation": "~ x", "treatment": "A", "outcome": "Y ~ x"}


def test_a_stream_is_read_once():
    table = pa.Table.from_pandas(TARGET)
    call = CALL | {"eligible": "lab > 0.7", "weights": "w", "variance": "small_sample"}
    expected = answer(TRIAL, TARGET, call)
    np.testing.assert_allclose(answer(TRIAL, table.to_reader(), call), expected)
    stream = held(table.to_reader(), "duckdb")
    np.testing.assert_allclose(answer(TRIAL, stream, call), expected)
    with refused("population"):
        TRIAL.transport.dr(population=stream, **call)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_advised_lines_run(engine, monkeypatch):
    monkeypatch.setattr(distinct, "MAX_ROWS", 400)
    monkeypatch.setattr(distinct, "_SAMPLE", 200)
    frame = held(pa.Table.from_pandas(TARGET), engine)
    trial, call = TRIAL.assign(z=TARGET.z * 1.5), CALL | {"outcome": "Y ~ z"}
    scope = {"population": frame, "trial": frame, "np": np, "pl": pytest.importorskip("polars")}
    sample = eval(answer(trial, frame, call).splitlines()[-1].strip(), scope)
    fit = trial.transport.om(population=sample, **call)
    assert len(fit.augment(population=True)) == pytest.approx(200, abs=40)
    with refused("Convert it with") as caught:
        Transport(frame)
    line = str(caught.value).partition("Convert it with ")[2].partition(";")[0]
    assert isinstance(eval(line, scope), pd.DataFrame)


def test_the_imputer_s_auxiliary_columns_are_fetched():
    target = TARGET.assign(x=TARGET.x.mask(TARGET.index % 5 == 0), lab=TARGET.x + TARGET.z)
    call = CALL | {"missing": Impute(2, seed=1, auxiliary=["lab"])}
    ours = answer(TRIAL, pa.Table.from_pandas(target), call)
    np.testing.assert_allclose(ours, answer(TRIAL, target, call))


def test_the_engine_s_failure_is_our_error():
    frame = held(pa.Table.from_pandas(TARGET), "duckdb").project("g::int as x")
    with refused("DuckDB could not read the population"):
        TRIAL.transport.dr(population=frame, **CALL)
