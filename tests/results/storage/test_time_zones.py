"""Times with a zone survive saving, whichever library pandas takes its zones from."""

import lzma
import pickle

import pytest
from common import DATA, assert_same
from zoned import ZONES, analysed, zoned


def assert_whole(opened, fit):
    assert_same(opened, fit)
    assert list(map(str, opened.tidy().wave)) == list(map(str, fit.tidy().wave))
    assert list(map(str, opened.influence().index)) == list(map(str, fit.influence().index))
    assert opened.influence().index.name == "seen"
    assert "2020-10-25" in str(opened.summary())


@pytest.mark.parametrize("zone", ZONES)
def test_a_result_saved_with_pytz_opens(zone):
    saved = pickle.loads(lzma.decompress((DATA / "zoned-0.2.0-oldest.xz").read_bytes()))
    assert_whole(saved[zone], analysed(zoned(zone)))


@pytest.mark.parametrize("zone", ZONES)
def test_a_result_is_saved_without_any_library_s_zones(zone):
    fit = analysed(zoned(zone))
    saved = pickle.dumps(fit)
    assert not any(name in saved for name in (b"pytz", b"zoneinfo", b"pandas._libs"))
    assert_whole(pickle.loads(saved), fit)
