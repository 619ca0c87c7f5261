"""From a Hydra command line to the runs and sweeps that it asks for."""
