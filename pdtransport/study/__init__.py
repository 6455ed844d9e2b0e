"""The one input step: from frames and formulas to validated arrays, addressed by position."""
