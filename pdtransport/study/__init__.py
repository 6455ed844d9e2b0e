"""Step 1: from frames and formulas to validated float64 arrays, addressed by position."""
