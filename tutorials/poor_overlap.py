# %% [markdown]
# # Poor overlap, and what to do about it
#
# The NSW experiment enrolled men with very low earnings. The CPS describes the whole labour force.
#
# Data: LaLonde (1986) and Dehejia and Wahba (1999), from the `causaldata` package.

# %%
from causaldata import cps_mixtape, nsw_mixtape

import pdtransport  # noqa: F401

nsw, cps = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
terms = "age + I(age^2) + educ + black + hisp + marr + nodegree + re74 + re75"
call = {"participation": f"~ {terms}", "treatment": "treat", "outcome": f"re78 ~ {terms}"}

# %% [markdown]
# ## The symptoms
#
# One control carries almost all the weight of his arm, and the estimators disagree by tens of
# thousands of dollars.

# %%
whole = nsw.transport.dr(population=cps, **call)
print(whole.summary())
whole.plot("overlap")

# %% [markdown]
# ## What does not help
#
# Capping the weights raises the effective sample size, but only because the weighted trial no
# longer resembles the target. The estimate is then the outcome model's guess, and the alarm stays.

# %%
capped = nsw.transport.dr(population=cps, truncate=0.9, **call)
print(capped.ess())
print(capped.balance().query("group == 'trial'")[["covariate", "smd_before", "smd_after"]])

# %% [markdown]
# ## What helps: a question that the trial can answer
#
# `trim` leaves out the people whom the trial hardly represents, and the summary says how they
# differ. That is simple, but those who remain are hard to describe.

# %%
print(nsw.transport.dr(population=cps, trim=0.5, **call).summary())

# %% [markdown]
# A rule on baseline covariates gives a target that has a name. Judge it with `weights`, before
# looking at any outcome.

# %%
eligible = "black == 1 & educ <= 12 & re75 < 5000 & between(age, 17, 45)"
terms = "age + I(age^2) + educ + marr + re75"
call = {
    "population": cps,
    "eligible": eligible,
    "participation": f"~ {terms}",
    "treatment": "treat",
}
print(nsw.transport.weights(**call))

# %% [markdown]
# Calibration removes the imbalance that the logistic weights leave, and the small-sample variance
# allows for the few effective rows.

# %%
fit = nsw.transport.dr(
    **call, outcome=f"re78 ~ {terms}", weighting="calibration", variance="small_sample"
)
print(fit)
fit.plot("balance")

# %% [markdown]
# ## What if they still differ in something unmeasured?
#
# Set the shift that changes the conclusion beside what each measured covariate is worth.

# %%
sensitivity = fit.sensitivity()
print(sensitivity.tipping_point())
print(sensitivity.leave_one_out())
sensitivity.plot()
