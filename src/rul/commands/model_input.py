"""What the commands that take a trained model share."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rul.commands.reading import printable
from rul.errors import RulError

_OUTPUTS = ("predictions.csv", "soh.csv", "metrics.json", "report.html")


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


def check_output_folder(
    folder: Path, inputs: Sequence[str | Path], more_outputs: Iterable[str] = ()
) -> None:
    """Refuse a folder where writing would replace a run's results, a data report or an input."""
    for marker, holds in (("config.yaml", "a training run"), ("cells.csv", "cycle tables")):
        if (folder / marker).exists():
            raise RulError(f"{folder}: it holds {holds}. Choose another --out.")
    taken = {folder.resolve(), *((folder / name).resolve() for name in (*_OUTPUTS, *more_outputs))}
    for path in inputs:
        if Path(path).expanduser().resolve() in taken:
            raise RulError(f"{path}: it is both an input and an output. Choose another --out.")


def exit_status(refusals: Sequence[str], unread: Sequence[object]) -> int:
    for refusal in refusals:
        print(f"error: {printable(refusal)}", file=sys.stderr)
    return 1 if refusals or unread else 0
