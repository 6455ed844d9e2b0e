# %% [markdown]
# # A trial, carried to a national survey with missing values
#
# Simulated data. A drug lowers blood pressure more at a higher body mass index (BMI). The survey
# has strata, two primary sampling units (PSUs) in each, and weights; it oversamples women. Among
# its people aged 40 or more the mean BMI is 29, so the true effect is -7.

# %%
import numpy as np
import pandas as pd

from pdtransport import Impute, Survey

rng = np.random.default_rng(1)
psu = np.arange(40).repeat(75)
survey = pd.DataFrame({"stratum": psu // 2, "psu": psu % 2 + 1, "woman": rng.random(3000) < 0.7})
survey["weight"] = np.where(survey.woman, 10_000 / 0.7, 10_000 / 0.3)
survey["age"] = rng.uniform(20, 80, 3000)
survey["bmi"] = 28 + 2 * survey.woman + rng.normal(0, 1, 40)[psu] + rng.normal(0, 4, 3000)

trial = pd.DataFrame({"age": rng.uniform(40, 80, 900), "woman": rng.random(900) < 0.4})
trial["bmi"] = 26 + 2 * trial.woman + rng.normal(0, 4, 900)
trial["drug"] = rng.integers(2, size=900)
effect = -7 - 0.8 * (trial.bmi - 29)
trial["sbp"] = 110 + 0.3 * trial.age + 0.5 * trial.bmi + trial.drug * effect + rng.normal(0, 8, 900)

for frame in (trial, survey):  # BMI is missing more often in the old
    frame["bmi"] = frame.bmi.mask(rng.random(len(frame)) < frame.age / 300)

# %% [markdown]
# Give the survey whole, and restrict it with `eligible`: its variance needs every PSU, also those
# with nobody eligible. PSU labels are read within their stratum. The trial lacks the survey's
# columns, so its rows are independent and have a weight of 1.

# %%
call = {
    "population": survey,
    "survey": Survey("weight", strata="stratum", psu="psu"),
    "eligible": "age >= 40",
    "participation": "~ age + woman + bmi",
    "treatment": "drug",
    "outcome": "sbp ~ age + woman + bmi",
    "variance": "small_sample",
}
fit = trial.transport.dr(**call, missing=Impute(m=20, seed=1))
print(fit.summary())

# %% [markdown]
# Each imputation is a whole analysis, and Rubin's rules pool them. Dropping the incomplete rows
# instead describes a younger population, and wastes what those rows do tell.

# %%
print(trial.transport.dr(**call, missing="drop"))

# %% [markdown]
# In Table 1, the survey's counts are unweighted and its percentages and means are the population's.

# %%
print(fit.labelled({"target": "Adults over 40", "bmi": "BMI"}).summary().table("table1"))
