"""Whether the data can bear the estimate: balance, overlap, and the warnings."""
