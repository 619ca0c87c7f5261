"""The answer page of `rul forecast`, and what the command prints."""
