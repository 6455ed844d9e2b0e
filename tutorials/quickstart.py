# %% [markdown]
# # Quickstart: a job-training experiment, transported to a survey population
#
# The National Supported Work (NSW) experiment randomized job training and recorded earnings in
# 1978. What would the effect be among similar men in the Current Population Survey (CPS)?
#
# Data: LaLonde (1986) and Dehejia and Wahba (1999), from the `causaldata` package.

# %%
from causaldata import cps_mixtape, nsw_mixtape

import pdtransport  # noqa: F401 (adds df.transport)

# %% [markdown]
# A trial says nothing about people whom it could not have enrolled, so one eligibility rule is
# applied to both samples. NSW has nobody under 17, and few over 45. The summary counts who is left
# out.

# %%
trial, survey = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
eligible = "black == 1 & educ <= 12 & re75 < 5000 & between(age, 17, 45)"

# %% [markdown]
# The doubly robust estimate is right if either the weights' model or the outcome model is.
# Treatment was randomized, so its bare name is enough. Calibration gives each arm the target's
# means exactly, and the square of age gives it the target's spread of ages too. The weighted arms
# are worth about 50 men each, which calls for the small-sample variance.
#
# In the summary's comparison, weighting and the doubly robust estimators agree exactly. That is no
# separate check: once every term of a linear outcome model is calibrated, the model has nothing
# left to correct.

# %%
covariates = "age + I(age^2) + educ + marr + re75"
fit = trial.transport.dr(
    population=survey,
    eligible=eligible,
    participation=f"~ {covariates}",
    treatment="treat",
    outcome=f"re78 ~ {covariates}",
    weighting="calibration",
    variance="small_sample",
)
print(fit.summary())

# %% [markdown]
# Every table is also a plain DataFrame: `tidy()`, `compare()`, `balance()`, `ess()`, `overlap()`.

# %%
table = fit.tidy()
