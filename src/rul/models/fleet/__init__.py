"""RUL from capacity alone, by analogy with the training cells."""
