"""What the commands that take a trained model share."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from rul.commands.reading import printable


def add_run_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run's folder, or its model folder")
    parser.add_argument(
        "--import",
        dest="imports",
        action="append",
        default=[],
        metavar="FILE",
        help="a Python file, or a module, that defines the run's model if it is your own",
    )


def cycle_number(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a cycle number: give 1 or more")
    return int(text)


def exit_status(refusals: Sequence[str], unread: Sequence[object]) -> int:
    for refusal in refusals:
        print(f"error: {printable(refusal)}", file=sys.stderr)
    return 1 if refusals or unread else 0
