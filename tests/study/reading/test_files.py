"""Files as people save them, loaded with plain pandas: the clean result, or the cause."""

import pandas as pd
import pytest
from common import COHORT, assert_same, refused

FRAME = COHORT[:500].assign(
    region=COHORT.region.replace("east", "Île"), A=COHORT.A.map({0: "no", 1: "yes"})
)
TRIAL, TARGET = (
    FRAME.query("S == 1")[["X1", "region", "A", "Y"]],
    FRAME.query("S == 0")[["X1", "region"]],
)


def analyse(trial, target):
    return trial.transport.dr(
        population=target, participation="~ X1 + region", treatment="A", outcome="Y ~ X1 + region"
    )


def saved(frame, path, edit=str, encoding="utf-8", read_as=None, **options):
    path.write_bytes(
        edit(frame.to_csv(index=False, lineterminator="\n", **options)).encode(encoding)
    )
    return pd.read_csv(path, encoding=read_as)


def titled(text):
    return "Baseline data" + "," * text.split("\n")[0].count(",") + "\n" + text


SAME = {
    "capitals in the header": {"edit": lambda t: t.replace("region", "REGION", 1)},
    "a space in the header": {"edit": lambda t: t.replace("region", " region", 1)},
    "byte-order mark": {"encoding": "utf-8-sig"},
    "Windows": {
        "edit": lambda t: t.replace("\n", "\r\n"),
        "encoding": "cp1252",
        "read_as": "cp1252",
    },
    "UTF-16": {"encoding": "utf-16", "read_as": "utf-16"},
    "quoted": {"quoting": 1},
    "empty rows": {"edit": lambda t: t + "\n,\n,\n"},
    "spaces after commas": {
        "edit": lambda t: t.split("\n", 1)[0] + "\n" + t.split("\n", 1)[1].replace(",", ", ")
    },
    "yes in capitals": {"edit": lambda t: t.replace("yes", "YES", 9)},
}
UNCLEAR = {
    "semicolons": ({"sep": ";"}, "one column.*sep="),
    "tabs": ({"sep": "\t"}, "one column.*sep="),
    "semicolons and decimal commas": ({"sep": ";", "decimal": ","}, "one column.*sep="),
    "decimal commas": ({"decimal": ","}, "decimal="),
    "a title": ({"edit": titled}, "skiprows="),
    "a title without commas": ({"edit": lambda t: "Baseline data\n" + t}, "skiprows="),
    "no header": ({"header": False}, "header="),
    "capitals in a label": ({"edit": lambda t: t.replace("north", "NORTH", 5)}, "letter case"),
    "the wrong encoding": ({"read_as": "latin-1"}, "never saw.*encoding"),
    "a repeated header": ({"edit": lambda t: t + t.split("\n")[0]}, "mostly numbers|'A'"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_clean_result(name, tmp_path):
    frames = (saved(frame, tmp_path / "data.csv", **SAME[name]) for frame in (TRIAL, TARGET))
    assert_same(analyse(*frames), analyse(TRIAL, TARGET))


@pytest.mark.parametrize("name", UNCLEAR)
@pytest.mark.parametrize("which", ["trial", "target"])
def test_an_error_that_names_the_cause(name, which, tmp_path):
    options, cause = UNCLEAR[name]
    frames = {"trial": TRIAL, "target": TARGET}
    frames[which] = saved(frames[which], tmp_path / "data.csv", **options)
    with refused(f"({cause})"):
        analyse(**frames)


def test_excel(tmp_path):
    path = tmp_path / "data.xlsx"
    TRIAL.reindex([-1, *TRIAL.index]).to_excel(path, index=False)
    assert_same(analyse(pd.read_excel(path), TARGET), analyse(TRIAL, TARGET))
    TRIAL.to_excel(path, index=False, startrow=2)
    with refused("header was not on the first line"):
        analyse(pd.read_excel(path), TARGET)


def test_stata(tmp_path):
    TRIAL.astype({"A": "category", "region": "category"}).to_stata(
        tmp_path / "data.dta", version=118
    )
    assert_same(analyse(pd.read_stata(tmp_path / "data.dta"), TARGET), analyse(TRIAL, TARGET))
