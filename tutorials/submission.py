# %% [markdown]
# # A whole submission against a rival's paper
#
# An agency asks how our drug compares with a rival's, which no trial has tested against it. We have
# the rows of our own trial against placebo. Of the rival's we have its paper: a baseline table, a
# hazard ratio and a printed curve. The agency wants matching, an outcome model as a check, medians,
# several sets of covariates, and how much bias would change the conclusion.
#
# ## The data
#
# This cell simulates both trials and "prints" the paper; with real data, skip it. Both drugs work
# better in the old. Ours is the better one, but the rival's patients were older, which hides that.

# %%
import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

rng = np.random.default_rng(1)


def simulate(n: int, age: float, drug: str, benefit: float) -> pd.DataFrame:
    rows = pd.DataFrame({"age": rng.normal(age, 9, n), "male": rng.random(n) < age / 120})
    rows["crp"] = rng.lognormal(age / 50, 0.6, n)
    rows["region"] = rng.choice(["Europe", "America", "Asia"], n, p=[0.5, 0.3, 0.2])
    rows["arm"] = rng.choice(["placebo", drug], n)
    effect = (rows.arm == drug) * (benefit + 0.05 * (rows.age - 56))
    time = rng.exponential(1 / (0.06 * np.exp(0.3 * rows.male + 0.03 * rows.crp - effect)))
    end = rng.uniform(30, 48, n)
    return rows.assign(months=np.minimum(time, end), died=time <= end)


trial, hidden = simulate(1200, 56, "ours", 0.5), simulate(900, 62, "rival", 0.15)
points, at_risk = [], []
for arm, rows in hidden.groupby("arm"):
    curve = SurvfuncRight(rows.months, rows.died)
    times, heights = [0, *curve.surv_times, rows.months.max()], [1, *curve.surv_prob]
    points += [(arm, t, 100 * s) for t, s in zip(times, [*heights, heights[-1]], strict=True)]
    at_risk += [(arm, t, (rows.months >= t).sum()) for t in range(0, 48, 6)]
points = pd.DataFrame(points, columns=["arm", "time", "survival"]).round(2)  # from a digitizer
at_risk = pd.DataFrame(at_risk, columns=["arm", "time", "at_risk"])
cox = PHReg(hidden.months, (hidden[["arm"]] == "rival") * 1.0, hidden.died).fit()
print(hidden.describe().round(2), hidden.male.mean().round(3), sep="\n")
print(hidden.region.value_counts(normalize=True).round(3))
print("Hazard ratio", np.exp([*cox.params, *cox.conf_int()[0]]).round(2))

# %% [markdown]
# ## What the paper prints
#
# Copy the whole baseline table, even the rows that you will not match. The hazard ratio must be the
# unadjusted one. `Published.curves` rebuilds rows from the digitized points and numbers at risk.

# %%
from pdtransport import Moments, Published, combine

table = Moments(
    means={
        "age": 62.2,
        "male": 0.524,
        "region": {"Europe": 0.526, "America": 0.302, "Asia": 0.172},
    },
    sds={"age": 8.6},
    medians={"crp": 3.46},
    margins={"crp": "lognormal"},
    n=900,
)
printed = Published("rival", "placebo", 0.69, conf_int=(0.60, 0.80), scale="hazard_ratio")
rebuilt = Published.curves(points, at_risk)

# %% [markdown]
# ## Matching
#
# The base case is an anchored matching-adjusted indirect comparison (MAIC) on the whole table. Its
# summary has the matching table, the weights, and a methods paragraph with its references.

# %%
call = {"population": table, "treatment": "arm", "scale": "hazard_ratio"}
maic = {"outcome": "Surv(months, died)", "weighting": "maic", **call}
names = {"outcome": "death", "time": "Months", "target": "the rival's population"}
matched = trial.transport.iow(**maic).labelled(names)
base_case = matched.indirect(printed)
print(base_case.summary())
base_case.plot("histogram")

# %% [markdown]
# ## Curves and medians
#
# These need the rival's rebuilt rows. After matching, the two placebo arms should be alike; if they
# are not, the trials differ in something that the table does not show.

# %%
from_curves = matched.indirect(rebuilt)
print(from_curves.summary().table("medians"))
from_curves.plot("curves")

# %% [markdown]
# ## Other covariates, and an outcome model as a check
#
# `om` is a simulated treatment comparison (STC) by G-computation, and `dr` joins it to matching.
# Each scenario that leaves part of the table out warns of that, once.

# %%
model = "Surv(months, died) ~ age + male + crp + region"
fits = {
    "Base case": matched,
    "Age only": trial.transport.iow(**maic, participation="~ age + I(age^2)"),
    "Without age": trial.transport.iow(**maic, participation="~ male + crp + region"),
    "Outcome model": trial.transport.om(**call, outcome=model),
    "Doubly robust": trial.transport.dr(**maic | {"outcome": model}),
}
scenarios = {name: fit.indirect(printed) for name, fit in fits.items()}
scenarios = combine(scenarios | {"Rebuilt curve": from_curves}).labelled(names)
print(scenarios.summary().table("estimates"))
scenarios.plot()

# %% [markdown]
# ## How far to trust it
#
# `robustness` gives the bias that would remove the advantage, and its E-value. `drivers` shows how
# far each measured covariate moved our result, as a yardstick for one that was not measured.

# %%
print(scenarios.summary().table("robustness"))
print(matched.drivers().round(2).to_string())
scenarios.summary().to_html("submission.html")
