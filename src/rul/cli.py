"""The `rul` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from rul import __version__
from rul.errors import exit_on_user_error

COMMANDS = (
    "forecast",
    "prepare",
    "predict",
    "evaluate",
    "compare",
    "export",
    "benchmark",
)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A cell's name may hold letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["train"]:
        from rul.train import main as train

        return train(words[1:])
    arguments = _parser().parse_args(words)
    with exit_on_user_error():
        return arguments.command(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rul", description="Remaining useful life and state of health of lithium-ion cells."
    )
    parser.add_argument("--version", action="version", version=f"rul {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    subparsers.add_parser("train", help="Train a model; takes Hydra overrides, as in data=mit.")
    for name in COMMANDS:
        module = import_module(f"rul.commands.{name}")
        subparser = subparsers.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(subparser)
        subparser.set_defaults(command=module.run)
    return parser
