"""Writes a result with time-zone labels: python zoned.py FILE, under the release to keep."""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import pdtransport


def zoned(zone="Europe/Berlin"):
    """A frame whose index and subgroups are times on both sides of a change of the clocks."""
    seen = pd.date_range("2020-10-24 20:00", periods=24, freq="h", tz="UTC", name="seen")
    seen = seen.tz_convert(zone)
    row = np.arange(len(seen))
    return pd.DataFrame({"A": row % 2, "Y": row**2 % 7, "wave": seen[row // 12 * 12]}, index=seen)


def analysed(frame):
    return pdtransport.Transport(frame).ate(treatment="A", outcome="Y", estimator="ipw2", by="wave")


ZONES = ("Europe/Berlin", "Etc/GMT+5", "+01:30", "UTC")

if __name__ == "__main__":
    results = {zone: analysed(zoned(zone)) for zone in ZONES}
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(results)))
