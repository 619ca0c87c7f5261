"""One training run, from a resolved config to its folder."""
