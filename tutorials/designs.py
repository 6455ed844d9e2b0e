# %% [markdown]
# # Choosing the design and the target
#
# Simulated data. The effect is `1 + age`, and older people join the trial less often, so each
# target has its own answer.

# %%
import numpy as np
import pandas as pd

import pdtransport  # noqa: F401

rng = np.random.default_rng(1)
n = 20_000
cohort = pd.DataFrame({"age": rng.normal(size=n), "A": rng.integers(2, size=n)})
cohort["S"] = rng.random(n) < 1 / (1 + np.exp(1 + 0.8 * cohort.age))
cohort["Y"] = (cohort.age + cohort.A * (1 + cohort.age) + rng.normal(size=n)).where(cohort.S)
models = {"treatment": "A", "outcome": "Y ~ age"}

# %% [markdown]
# ## A trial nested in a cohort
#
# Everyone eligible is in one frame, so all three targets are available.

# %%
nested = {}
for target, members in (("trial", cohort.S), ("nonparticipants", ~cohort.S), ("all", slice(None))):
    nested[target] = cohort.transport.dr(participation="S ~ age", target=target, **models)
    effect = nested[target].tidy().iloc[-1]
    truth = 1 + cohort.age[members].mean()
    print(f"{target:16} {effect.estimate:.2f} (SE {effect.std_error:.2f}); truth {truth:.2f}")

# %% [markdown]
# ## A trial and a separate sample
#
# The frames' sizes are now accidents of sampling. The sample's own population needs nothing more.

# %%
trial, sample = cohort[cohort.S], cohort.loc[~cohort.S, ["age"]].sample(1500, random_state=1)
separate = {"population": sample, "participation": "~ age", **models}
to_sample = trial.transport.dr(**separate)
print(to_sample)

# %% [markdown]
# The whole population, trial included, needs its size.

# %%
to_everyone = trial.transport.dr(**separate, target="all", population_size=n)
print(to_everyone)

# %% [markdown]
# ## Subgroups of the target
#
# The models are fitted once, and should know the subgroup.

# %%
fit = cohort.assign(older=cohort.age > 0).transport.dr(
    participation="S ~ age + older", treatment="A", outcome="Y ~ age + older", by="older"
)
print(fit)
