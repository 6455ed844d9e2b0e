"""Comparing our arms with another trial's."""
