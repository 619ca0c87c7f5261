"""Judging a record: which discharges can be compared, and whether and when life ended."""
