"""How long groups of cells live, and which lives longer, from ended and running cells together."""
