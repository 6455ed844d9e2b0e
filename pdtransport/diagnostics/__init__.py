"""Step 5: whether the data can bear the estimate."""
