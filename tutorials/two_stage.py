# %% [markdown]
# # A two-stage study
#
# Simulated data. Age is known for a whole cohort. A costly biomarker, which modifies the effect,
# was measured in the trial and in a sample of the non-participants. The true effect is 1.

# %%
import numpy as np
import pandas as pd

from pdtransport import Subsample

rng = np.random.default_rng(1)
n = 10_000
age = rng.normal(size=n)
marker = 0.7 * age + 0.7 * rng.normal(size=n)
in_trial = rng.random(n) < 1 / (1 + np.exp(2 - 0.6 * marker))
chance = 1 / (1 + np.exp(2 - 0.5 * age))
measured = in_trial | (rng.random(n) < chance)
treated = rng.integers(2, size=n)
outcome = age + treated * (1 + 2 * marker) + rng.normal(size=n)
cohort = pd.DataFrame({"age": age, "S": in_trial, "D": measured, "chance": chance, "A": treated})
cohort["marker"] = np.where(measured, marker, np.nan)
cohort["Y"] = np.where(in_trial, outcome, np.nan)
call = {"participation": "S ~ age + marker", "treatment": "A", "outcome": "Y ~ age + marker"}

# %% [markdown]
# `Subsample` says who was sampled and models why. Its right side also serves as the auxiliary
# terms, through which the unsampled rows add precision.

# %%
fit = cohort.transport.dr(**call, target="all", subsample=Subsample("D ~ age"))
print(fit.summary())

# %% [markdown]
# If the sampling probabilities are known by design, give them.

# %%
known = cohort.transport.dr(**call, target="all", subsample=Subsample("D ~ age", prob="chance"))
print(known)

# %% [markdown]
# Dropping the unmeasured rows answers another question: the rows that remain are older, and half
# of them are the trial.

# %%
dropped = cohort.transport.dr(**call, target="all", missing="drop")
print(dropped)
