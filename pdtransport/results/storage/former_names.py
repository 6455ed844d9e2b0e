"""The names under which earlier releases' pickles look for our classes.

A pickle imports a class by its module and name. Where that module is gone, a small file in
``former/`` stands for it. The folder is added to our own packages' search paths, so those files are
ordinary modules that are imported only when a pickle asks for them. Where the module is still
there, the former name is set on it.
"""

import importlib
from pathlib import Path

from pdtransport.notes import Gravity
from pdtransport.results.storage.format_1 import Relic
from pdtransport.study.matrices.variables import Amount, Categories, Matrix
from pdtransport.study.targets.target import StatedMoments

_FORMER = Path(__file__).with_name("former")
_PACKAGES_WITH_FORMER_MODULES = ((), ("models",), ("report",), ("study",))
_MOVED_OUT_OF: dict[str, dict[str, type]] = {
    "analysis": {"Analysis": Relic},
    "errors": {"Gravity": Gravity, "Notes": Relic},
    "request": {"Request": Relic},
    "study.record": {
        "Labels": Categories,
        "Matrix": Matrix,
        "Measure": Amount,
        "Table": StatedMoments,
    },
}


def keep_former_names() -> None:
    """Make every former name importable. Nothing outside this package is touched."""
    for parts in _PACKAGES_WITH_FORMER_MODULES:
        package = importlib.import_module(".".join(("pdtransport", *parts)))
        if (folder := str(_FORMER.joinpath(*parts))) not in package.__path__:
            package.__path__.append(folder)
    for module, classes in _MOVED_OUT_OF.items():
        vars(importlib.import_module(f"pdtransport.{module}")).update(classes)
