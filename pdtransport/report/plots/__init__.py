"""The plots. Each draws the numbers of the matching table."""
