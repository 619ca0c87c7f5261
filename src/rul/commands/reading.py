"""The arguments and the console output of every command that reads cells."""

import argparse
import sys
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from rul.errors import RulError
from rul.wording import listed

if TYPE_CHECKING:
    from rul.cells import Cell
    from rul.readers.discovery.paths import Reading

_NOTES_SHOWN = 20
_ERRORS_SHOWN = 20
_FILES_SHOWN = 5
_FILES_A_LINE = 1000


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="files, folders or zips: cycler exports, capacity tables, cycle tables or datasets",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="where to write")
    group = parser.add_argument_group("about the files")
    group.add_argument(
        "--nominal-ah",
        type=float,
        metavar="X",
        help="nominal capacity in Ah (default: the files' own, else from the first cycles)",
    )
    group.add_argument(
        "--soh-basis",
        choices=("nominal", "first"),
        default="nominal",
        help="the capacity at which SOH is 100%%: the nominal one (default), or each cell's first "
        "full discharge even where a nominal one is stated",
    )
    group.add_argument(
        "--end-of-life",
        type=float,
        metavar="FRACTION",
        help="share of nominal capacity at which life ends (default: the files' own, else 0.8)",
    )
    group.add_argument(
        "--cells",
        metavar="FILE",
        help="your sheet with one row per cell: nominal capacity, chemistry, design, temperature, "
        "cycle_life, status (removed) and any other column; its values win",
    )
    group.add_argument(
        "--kind",
        action="append",
        default=[],
        type=_kind,
        metavar="CYCLES=KIND",
        help="overrule the kind of some cycles, as in 1-3=formation or B7:60-74=excursion",
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        type=_assignment,
        metavar="QUANTITY=HEADER",
        help="a column that is not recognised, as in current='Strom 1'; the usual quantities are "
        "time, voltage, current, state, cycle, capacity, cell and temperature",
    )
    group.add_argument(
        "--unit",
        action="append",
        default=[],
        type=_assignment,
        metavar="QUANTITY=UNIT",
        help="a unit that the header lacks or gets wrong, as in current=mA",
    )
    group.add_argument(
        "--cell-per",
        choices=("sheet", "file", "folder"),
        help="which files make up a cell (default: worked out from names, dates and content)",
    )


def add_like_argument(parser: argparse.ArgumentParser) -> None:
    """`read_from_arguments` then gives these cells as `like`."""
    parser.add_argument(
        "--like",
        nargs="+",
        action="extend",
        default=[],
        metavar="PATH",
        help="reference cells of the same kind: ended, still running, or with a cycle_life; "
        "they are read with the same file options",
    )


def given_paths(arguments: argparse.Namespace) -> list[str]:
    """Every input that the command line names."""
    return [*arguments.paths, *getattr(arguments, "like", ()), *filter(None, [arguments.cells])]


def read_from_arguments(arguments: argparse.Namespace) -> "Reading":
    """Read with a progress display, and print what was skipped or assumed.

    There is at least one cell in the result, and one in its `like` if --like was given.
    A command should exit with 1 if it has `failures`.
    """
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from rul.readers.discovery.paths import discover
    from rul.readers.exports.options import ReadOptions

    options = ReadOptions(
        arguments.nominal_ah,
        arguments.end_of_life,
        dict(arguments.column),
        dict(arguments.unit),
        arguments.cell_per,
    )
    if arguments.out.exists() and not arguments.out.is_dir():
        raise RulError(f"{arguments.out}: it is a file. Give a folder as --out.")
    like = getattr(arguments, "like", ())
    console = Console(stderr=True)
    display = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    with Progress(
        *display, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, taken_up = bar.add_task("Reading"), count(1)

        def show(path: Path) -> None:
            if console.is_terminal:
                bar.update(task, description=printable(f"Reading {path.name}"))
            elif (number := next(taken_up)) <= _FILES_SHOWN:
                _print(f"reading {path}")
            elif number % _FILES_A_LINE == 0:
                _print(f"reading file {number:,}")

        reading = discover(
            arguments.paths,
            options,
            like=like,
            sheet=arguments.cells,
            kinds=dict(arguments.kind),
            soh_basis=arguments.soh_basis,
            keep_going=True,
            on_file=show,
            output=arguments.out,
        )
    lacking = "cell" if not reading.cells else "--like cell" if like and not reading.like else ""
    if lacking and len(reading.failures) == 1:
        raise RulError(printable(reading.failures[0].reason))
    for failure in reading.failures[:_ERRORS_SHOWN]:
        _print(f"error: {failure.reason}")
    if others := [Path(failure.path).name for failure in reading.failures[_ERRORS_SHOWN:]]:
        _print(f"error: nor could these be read: {listed(others, _ERRORS_SHOWN)}")
    if lacking:
        raise RulError(f"no {lacking} could be read. Correct the files named above.")
    if passed_over := [Path(entry.path).name for entry in reading.skipped if not entry.failed]:
        _print(f"passed over: {listed(passed_over)}")
    for note in reading.sheet_notes[-_NOTES_SHOWN:]:
        _print(f"note: {note}")
    cells = list(reading.cells)
    if (cycle := getattr(arguments, "at_cycle", None)) is not None:
        # The notes must describe the records that the answer rests on.
        cells = [cell.until(cycle) if cell.cycle_numbers[0] <= cycle else cell for cell in cells]
    _print_notes([*cells, *reading.like])
    return reading


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _print(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _print_notes(cells: Sequence["Cell"]) -> None:
    from rul.reports.notes import kinds_of_notes

    lines = []
    for note, names in kinds_of_notes(cells):
        who = f"{len(names):,} cells, such as {names[0]}" if names[1:] else names[0]
        lines.append(f"note: {who}: {note}")
    for line in lines[:_NOTES_SHOWN]:
        _print(line)
    if len(lines) > _NOTES_SHOWN:
        _print(f"note: {len(lines) - _NOTES_SHOWN} more; the report of `rul prepare` lists all.")


def _assignment(text: str) -> tuple[str, str]:
    quantity, _, value = text.partition("=")
    if not quantity or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form QUANTITY=VALUE")
    return quantity.strip().lower(), value


def _kind(text: str) -> tuple[str, str]:
    cycles, _, kind = text.rpartition("=")
    if not cycles or not kind:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form CYCLES=KIND")
    return cycles.strip(), kind.strip()
