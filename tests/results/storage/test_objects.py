"""Models and options are pickled under their classes' names, which must lead somewhere for good."""

import lzma
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from common import DATA

WRITER = runpy.run_path(str(Path(__file__).with_name("write_objects.py")))
FILES = {
    p.stem: pickle.loads(lzma.decompress(p.read_bytes())) for p in (DATA / "objects").glob("*")
}
# These hold pandas', statsmodels' and scikit-learn's own pickles, which those libraries read only
# in the versions that wrote them.
END = "newest" if int(pd.__version__[0]) >= 3 else "oldest"
OPTIONS = ("variance", "subsample", "survey", "missing", "population")
CASES = [
    (file, name)
    for file in sorted(FILES)
    for name, (_, use, _) in FILES[file].items()
    if file.endswith(END) or use in OPTIONS
]


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize(("file", "name"), CASES)
def test_a_saved_model_or_option_serves_as_it_did(file, name):
    pickled, use, expected = FILES[file][name]
    if b"pyarrow" in pickled:  # pandas 3 wrote its text in Arrow's arrays
        pytest.importorskip("pyarrow")
    opened = pickle.loads(pickled)
    for value in (opened, pickle.loads(pickle.dumps(opened))):
        np.testing.assert_allclose(WRITER["used"](value, use), expected, rtol=1e-6)
