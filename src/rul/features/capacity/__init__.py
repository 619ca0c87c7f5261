"""Features of the capacity history alone."""
