from rul.cli import main


def rul_command(*words):
    """The exit status of `rul WORDS`, run in this process."""
    try:
        return main([str(word) for word in words])
    except SystemExit as stop:
        return stop.code


def train(*words):
    return rul_command("train", *words)
