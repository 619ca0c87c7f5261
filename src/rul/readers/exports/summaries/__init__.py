"""Tables with a row a cycle or a row a step: their layouts, columns and cycle numbers."""
