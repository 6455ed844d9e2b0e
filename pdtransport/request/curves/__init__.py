"""Rows rebuilt from a digitized Kaplan-Meier curve, after Guyot et al. (2012).

``reading`` checks the caller's frames, ``tidying`` makes a step function of each arm's points,
``placing`` places its events and censorings, and ``rebuilding`` checks the rows against the curve.
"""
