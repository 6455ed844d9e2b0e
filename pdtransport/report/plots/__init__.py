"""The plots. Each draws the same numbers as the table of its name."""
