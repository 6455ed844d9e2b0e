"""What is shown of an analysis: tidy frames, the summary in each format, and plots."""
