"""A long fit shows that it is working, and only to someone who is watching."""

import io
import sys

import pytest

from pdtransport import parallel
from pdtransport.engine.ticks import listener, ticking
from pdtransport.inference import waiting


@pytest.mark.parametrize("watched", [True, False])
def test_steps_show_in_a_terminal_only(watched, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: watched})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(waiting, "_QUICK_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    with waiting.shown_progress():
        assert list(ticking("abc")) == ["a", "b", "c"]
    assert ("blocks of rows" in screen.getvalue()) == watched
    assert listener.get() is None
