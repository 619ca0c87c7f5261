"""Keeping what was read, so that no file is parsed twice."""
