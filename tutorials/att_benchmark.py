# %% [markdown]
# # The effect on the treated, against an experiment
#
# Replace the NSW experiment's controls by the CPS survey. Does adjustment recover what the
# experiment found?
#
# Data: LaLonde (1986) and Dehejia and Wahba (1999), from the `causaldata` package.

# %%
import pandas as pd
from causaldata import cps_mixtape, nsw_mixtape

from pdtransport import Bootstrap, Wild

nsw, cps = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
experiment = nsw.transport.ate(treatment="treat", outcome="re78", estimator="ipw2")
print(experiment)

# %% [markdown]
# That is the benchmark. In the observational data the crude difference has the wrong sign, and
# every adjusted interval holds the benchmark.

# %%
study = pd.concat([nsw.query("treat == 1"), cps])
terms = "age + I(age^2) + educ + black + hisp + marr + nodegree + re74 + re75"
call = {"treatment": f"treat ~ {terms}", "outcome": f"re78 ~ {terms}"}
fit = study.transport.att(**call)
print(fit.summary())
fit.plot("estimates")

# %% [markdown]
# ## The variance methods
#
# The sandwich and the bootstrap account for the fitted models. `"influence"` and the efficient
# wild bootstrap take them as known, which is valid only if both are right.

# %%
methods = {
    "sandwich": "sandwich",
    "small sample": "small_sample",
    "influence": "influence",
    "bootstrap": Bootstrap(reps=200, seed=1),
    "wild": Wild(seed=1),
    "wild, efficient": Wild(seed=1, influence="efficient"),
}
rows = {
    name: study.transport.att(**call, variance=v).tidy().iloc[-1] for name, v in methods.items()
}
print(
    pd.DataFrame(rows).T[["estimate", "std_error", "conf_low", "conf_high"]].astype(float).round()
)
