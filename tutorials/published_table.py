# %% [markdown]
# # A target known from a published table
#
# Often the target is only a "Table 1". Here we make that table from the CPS survey, so that the
# answer can be checked against the survey's rows.
#
# Data: LaLonde (1986) and Dehejia and Wahba (1999), from the `causaldata` package.

# %%
from causaldata import cps_mixtape, nsw_mixtape

from pdtransport import Moments

eligible = "black == 1 and educ <= 12 and re75 < 5000"
trial, survey = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
table = Moments(
    means={"age": 28.7, "educ": 10.2, "marr": {0: 0.625, 1: 0.375}, "re75": 1274},
    sds={"age": round(survey.query(eligible).age.std(), 1)},
    n=320,
)

# %% [markdown]
# Each arm is weighted to match the terms of the formula exactly, and `n` brings the table's own
# sampling error into the interval. The table describes eligible people, so `eligible` restricts
# the trial likewise.

# %%
call = {
    "eligible": eligible,
    "participation": "~ age + educ + C(marr) + re75",
    "treatment": "treat",
    "outcome": "re78",
    "variance": "small_sample",
}
fit = trial.transport.iow(population=table, **call)
print(fit.summary())

# %% [markdown]
# Calibrating to the survey's rows gives the same estimate, up to the table's rounding.

# %%
to_rows = trial.transport.iow(population=survey, weighting="calibration", **call)
print(to_rows)

# %% [markdown]
# The square of age makes its SD match too. That has a price here: the trial has few older men, so
# the effective sample size falls and the interval widens.

# %%
call["participation"] += " + I(age^2)"
with_spread = trial.transport.iow(population=table, **call)
print(with_spread)
