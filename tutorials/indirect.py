# %% [markdown]
# # Our drug against a rival's, from the rival's paper
#
# Simulated data. We have the rows of our own trial against placebo. Of the rival's trial we have
# only its table of characteristics and its results. Both drugs work better in the old, and equally
# well, but the rival's patients were older.

# %%
import numpy as np
import pandas as pd

from pdtransport import Moments, Published

rng = np.random.default_rng(3)


def simulate(n: int, age: float, drug: str) -> pd.DataFrame:
    rows = pd.DataFrame({"age": rng.normal(age, 9, n), "male": rng.random(n) < age / 120})
    rows["arm"] = rng.choice(["placebo", drug], n)
    hazard = 0.4 * np.exp(0.3 * rows.male - (rows.arm == drug) * (0.3 + 0.06 * (rows.age - 55)))
    time, end = rng.exponential(1 / hazard), rng.uniform(2, 4, n)
    return rows.assign(years=np.minimum(time, end), status=time <= end, early=time <= 2)


ours, theirs = simulate(1200, 55, "ours"), simulate(900, 62, "rival")

# %% [markdown]
# ## What the paper prints

# %%
table = Moments(
    means={"age": round(theirs.age.mean(), 1), "male": round(theirs.male.mean(), 2)},
    sds={"age": round(theirs.age.std(), 1)},
    n=len(theirs),
)
events = {arm: (rows.early.sum(), len(rows)) for arm, rows in theirs.groupby("arm")}
print(pd.Series(table.means), pd.DataFrame(events, ["events", "n"]), sep="\n")

# %% [markdown]
# ## An anchored comparison
#
# `weighting="maic"` gives our patients one set of weights that reproduces the table. `indirect`
# then subtracts the rival's effect from ours, through the placebo arm that the trials share. Spell
# that arm alike in both. Unadjusted, our drug looks worse; matched, it does not.

# %%
call = {"population": table, "weighting": "maic"}
fit = ours.transport.iow(**call, treatment="arm", outcome="early", scale="odds_ratio")
comparison = fit.indirect(Published.counts(events))
print(comparison.summary())
comparison.plot()

# %% [markdown]
# A printed hazard ratio works alike.

# %%
timed = {"outcome": "Surv(years, status)", **call}
fit = ours.transport.iow(**timed, treatment="arm", scale="hazard_ratio")
printed = Published("rival", "placebo", 0.54, conf_int=(0.46, 0.64), scale="hazard_ratio")
by_hazards = fit.indirect(printed)
print(by_hazards)

# %% [markdown]
# ## An unanchored comparison
#
# Suppose that neither trial had a placebo arm, and that the rival's times were rebuilt from its
# printed curve. Leave `treatment` out. Randomization no longer protects the comparison, which now
# needs every prognostic factor in the table, and it warns of that.

# %%
rebuilt = Published.rows(theirs.query("arm == 'rival'"), treatment="arm", outcome=timed["outcome"])
single = ours.query("arm == 'ours'").transport.iow(**timed, measure="rmst", times=2)
unanchored = single.indirect(rebuilt)
print(unanchored)
