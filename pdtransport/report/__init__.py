"""Step 6: tidy frames, the summary in each format, and plots."""
