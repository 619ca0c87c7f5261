"""The parts of Lightning that a config sets: the Trainer, callbacks, optimiser and scheduler."""
