"""What one model adds to a run's report.

A module named after a model, with `sections(result: Result) -> list[Section]`, is found by name.
"""
