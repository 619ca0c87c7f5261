"""Where a command line becomes a config."""
