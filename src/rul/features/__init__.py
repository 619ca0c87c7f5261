"""Views of cells for models. A feature at cycle n depends on cycles 1..n alone."""
