"""From a cell's samples to its cycles, whichever file they came from. See docs/cycles.md."""
