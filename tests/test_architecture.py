"""Data flow one way."""

import ast

from common import ROOT

PACKAGE = ROOT / "pdtransport"
ORDER = """
    version arrays errors snapshot checks axes names scales options published designs estimator
    request conflicts arguments
    formulas sampling study engine imputation models outcomes estimators inference diagnostics
    analysis pooling synthesis remote pipeline others views
    report storage summary sensitivity indirect result combined accessor __init__
"""
LAYERS = ORDER.split()
# These know nothing of a call or a study.
SEALED = {
    "formulas": {"arrays", "errors"},
    "sampling": {"arrays", "errors"},
    "engine": {"arrays"},
}


def imports():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from ((path, own, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, own, name.name) for name in node.names)


def test_every_module_and_folder_has_its_place():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == set(LAYERS)


def test_imports_point_one_way():
    for path, own, name in imports():
        package, *rest = name.split(".")
        if package == "pdtransport":
            assert LAYERS.index(rest[0]) <= LAYERS.index(own), (path, name)
            assert own not in SEALED or rest[0] in {own, *SEALED[own]}, (path, name)
        assert package != "formulaic" or path.name == "formulaic_api.py"
