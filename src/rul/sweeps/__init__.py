"""Searching a model's settings with Optuna, on the training and validation cells alone."""
