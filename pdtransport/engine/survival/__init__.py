"""The sums over time: risk sets, Cox models, censoring weights and expected payoffs."""
