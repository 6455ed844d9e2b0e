"""The target as one object: how it was given, what it has, and its words."""
