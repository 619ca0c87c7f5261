"""The subcommands of `rul`, a module each.

A module has `add_arguments(parser)` and `run(arguments) -> exit status`. It imports nothing heavy
at its top, because `rul --help` loads them all.
"""
