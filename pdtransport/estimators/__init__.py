"""Step 3: the estimators of each arm's mean in the target."""
