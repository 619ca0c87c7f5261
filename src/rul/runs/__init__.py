"""Where a config becomes a run: training, scoring and the run's folder."""
