"""Models by datasets by seeds, and the one table of their results."""
