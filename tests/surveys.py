"""A simulated survey, and the designs under which R's survey package has analysed it."""

import numpy as np
from common import COHORT

REPLICATES = [f"r{i}" for i in range(12)]
DESIGNS = {
    "weights only": {},
    "PSUs": {"psu": "site"},
    "strata": {"strata": "stratum"},
    "nested": {"strata": "stratum", "psu": "psu"},
    "fractions": {"strata": "stratum", "psu": "psu", "fpc": "fraction"},
    "population sizes": {"strata": "stratum", "psu": "psu", "fpc": "psus"},
    "rows with fractions": {"strata": "stratum", "fpc": "fraction"},
    "adjust": {"strata": "lonely", "psu": "site", "lonely": "adjust"},
    "certainty": {"strata": "lonely", "psu": "site", "lonely": "certainty"},
    **{
        method: {"replicates": REPLICATES, "method": method, **more}
        for method, more in {
            "brr": {},
            "fay": {"rho": 0.3},
            "jk1": {},
            "jkn": {"scale": [0.5] * 6 + [0.8] * 6},
            "sdr": {},
            "bootstrap": {},
        }.items()
    },
}


def sample():
    """Ten strata of two to five PSUs, whose labels start again in each. X > 0 empties some."""
    d = COHORT.query("S == 1").assign(wt=lambda d: 5 + d.index % 17)
    site = np.arange(len(d)) * 33 // len(d)
    stratum = np.repeat(np.arange(10), [2, 3, 4, 5, 2, 3, 4, 5, 2, 3])[site]
    d = d.assign(site=site, stratum=stratum, X=np.where(site % 8 == 1, -1, d.X1))
    d["psu"], d["Y"] = d.site - d.groupby("stratum").site.transform("min"), d.Y + np.sin(site)
    d = d.assign(
        fraction=0.05 + stratum / 12, psus=6 + stratum, lonely=np.where(site == 6, 99, stratum)
    )
    factors = {name: 1 + 0.9 * np.sin((i + 1) * site + i * i) for i, name in enumerate(REPLICATES)}
    return d.assign(**{name: d.wt * factor for name, factor in factors.items()})
