"""Saved results: plain, versioned data that every later release opens."""
