"""The estimators of each arm's mean in the target."""
