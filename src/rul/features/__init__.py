"""Model inputs computed from cells. A feature at cycle n depends on cycles 1..n alone."""
