"""Recognising from a header which quantity a column holds, and in which unit."""
