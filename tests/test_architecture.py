"""The layout: imports point one way, and importing leaves the process as it was."""

import ast
import subprocess
import sys

from common import ROOT

PACKAGE = ROOT / "pdtransport"
ORDER = """
    version errors notes arrays parallel
    request formulas engine study models estimators inference analysis report results
    accessor __init__
"""
LAYERS = ORDER.split()
# These know nothing of a call or a study.
SEALED = {"formulas": {"arrays", "errors"}, "engine": {"arrays"}}


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from ((path, layer, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, layer, name.name) for name in node.names)


def test_every_module_and_folder_has_its_place():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == set(LAYERS)


def test_imports_point_one_way():
    for path, layer, name in imports():
        package, *rest = name.split(".")
        if package == "pdtransport":
            assert LAYERS.index(rest[0]) <= LAYERS.index(layer), (path, name)
            assert layer not in SEALED or rest[0] in {layer, *SEALED[layer]}, (path, name)
        assert package != "formulaic" or path.name == "formulaic_api.py"


def test_importing_changes_nothing_in_the_process():
    script = """
import importlib.util, sys, tracemalloc, warnings
import pandas

def state():
    return list(sys.meta_path), list(sys.path), list(sys.path_hooks), list(warnings.filters)

before = state()
tracemalloc.start()
import pdtransport
held, peak = tracemalloc.get_traced_memory()
assert peak - held < 16e6, "a large block was allocated and freed"
assert state() == before
for name in [name for name in sys.modules if name.startswith("pdtransport")]:
    assert importlib.util.find_spec(name).has_location, name
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_root_holds_only_what_every_step_uses():
    assert len(list(PACKAGE.glob("*.py"))) <= 7
