"""The public datasets, their downloads, and the simulator."""
