"""Step 4: standard errors, intervals and tests."""
