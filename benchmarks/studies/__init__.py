"""Whole studies with a known truth: ``python -m benchmarks.studies --help``.

A seed draws a design (`design`), its people (`people`), its target (`targets`) and their outcomes
(`outcomes`). `study` puts them together with the call that a careful analyst would make, and
`unanswerable` spoils such studies. `verdicts` runs the call, and `tables` counts the results.

To add a level, name it in `design.DIMENSIONS` with the designs that it can be part of, and act on
it in the module that reads that dimension.
"""
