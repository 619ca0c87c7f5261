"""The life of a new cell, from its first discharge curves."""
