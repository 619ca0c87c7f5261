"""Training networks with Lightning: stages, early stopping and checkpoints."""
