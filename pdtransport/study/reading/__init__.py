"""Reading the caller's columns, whatever their dtype or spelling, as numbers or labels."""
