"""A result whose method was corrected since it was saved keeps its numbers, and says so."""

import lzma
import pickle
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from common import DATA

from pdtransport import TransportWarning

WRITER = runpy.run_path(str(Path(__file__).with_name("write_corrected.py")))
SAVED = pickle.loads(lzma.decompress((DATA / "corrected.xz").read_bytes()))


@pytest.mark.parametrize("name", SAVED)
def test_tables_made_after_opening_have_the_release_s_numbers(name):
    pickled, tables = SAVED[name]
    result = pickle.loads(pickle.dumps(pickle.loads(pickled)))
    for view, expected in tables.items():
        found = WRITER["WRITER"]["numbers"](WRITER["VIEWS"][view](result))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8, err_msg=view)


@pytest.mark.parametrize("name", SAVED)
def test_opening_it_says_to_run_the_call_again_if_it_is_affected(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransportWarning)
        result = pickle.loads(SAVED[name][0])
    codes = [w.message.code for w in caught if w.category is TransportWarning]
    assert codes == ([] if name == "unaffected" else ["method_corrected"])
    assert ("Run the call again" in " ".join(str(result).split())) == bool(codes)
