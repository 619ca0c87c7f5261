"""Sending a run's curves and scores to TensorBoard or Weights & Biases."""
