"""Finding out what a path holds, and which reader it needs."""
