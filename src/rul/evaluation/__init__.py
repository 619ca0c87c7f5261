"""Where models are scored, how, and how wide their intervals are."""
