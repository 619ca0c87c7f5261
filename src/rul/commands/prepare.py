"""Turn cycler exports and other files into cycle tables and a data report."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from rul.commands.reading import add_reading_arguments, printable, read_from_arguments
from rul.errors import RulError
from rul.wording import counted

if TYPE_CHECKING:
    from rul.cells import Cell

REPORT_NAME = "report.html"
_CELLS_LISTED = 20
_OTHERS_RESULTS = {
    "config.yaml": "a training run",
    "predictions.csv": "predictions",
    "metrics.json": "scores",
    "model.json": "a saved model",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from rul.cells.given_kinds import with_stored_kinds
    from rul.cells.status import with_removed_marked
    from rul.cells.tables import index_path, refuse_to_overwrite, write_cycle_tables
    from rul.readers.discovery.paths import Skipped
    from rul.readers.metadata.user_edits import EarlierIndex
    from rul.reports.data import write_data_report

    folder = arguments.out
    if any(folder.resolve() == Path(path).expanduser().resolve() for path in arguments.paths):
        raise RulError(f"{folder}: it is both an input and the output. Choose another --out.")
    _check_holds_no_results(folder)
    given = [Path(path).expanduser() for path in (*arguments.paths, arguments.cells) if path]
    refuse_to_overwrite(given, [index_path(folder)])
    earlier = EarlierIndex(index_path(folder))
    reading = read_from_arguments(arguments)
    cells, notes = earlier.carry_over(reading.cells)
    cells = with_removed_marked(cells)
    write_cycle_tables([with_stored_kinds(cell) for cell in cells], folder, inputs=reading.inputs)
    unmatched = [Skipped(arguments.cells, note, failed=False) for note in reading.sheet_notes]
    write_data_report(folder / REPORT_NAME, cells, [*unmatched, *reading.skipped])

    for note in notes:
        print(printable(f"note: {note}"), file=sys.stderr)
    lines = [_summary(cell) for cell in cells[:_CELLS_LISTED]]
    if len(cells) > _CELLS_LISTED:
        lines.append(f"... and {len(cells) - _CELLS_LISTED:,} more")
    lines.append(f"Wrote {counted(len(cells), 'cell')} to {folder}; see {folder / REPORT_NAME}")
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding))
    if reading.failures:
        unread = counted(len(reading.failures), "input")
        print(f"error: {unread} could not be read.", file=sys.stderr)
    return 1 if reading.failures else 0


def _check_holds_no_results(folder: Path) -> None:
    """Only an earlier data report, which lies beside cycle tables, may be replaced."""
    held = [kind for name, kind in _OTHERS_RESULTS.items() if (folder / name).exists()]
    if (folder / REPORT_NAME).exists() and not any(folder.glob("*.parquet")):
        held.append(f"a {REPORT_NAME} of something else")
    if held:
        raise RulError(f"{folder}: it holds {held[0]}. Choose another --out.")


def _summary(cell: "Cell") -> str:
    if cell.status == "failed":
        life = f"failed suddenly at cycle {cell.ended_at}"
    elif cell.end_of_life is not None:
        life = f"end of life at cycle {cell.end_of_life}"
    elif cell.status == "removed":
        life = f"removed after cycle {cell.cycle_numbers[-1]}, before its end of life"
    elif cell.why_capacity_unknown:
        life = "capacity unknown"
    else:
        life = "end of life not reached"
        if drop := cell.unresolved_drop:
            life += f", but low since cycle {drop.first_cycle}"
    return (
        f"{cell.cell_id}{' (simulated)' * cell.simulated}: {counted(len(cell), 'cycle')}, "
        f"{cell.flagged.sum()} flagged, nominal {cell.nominal_capacity_ah:.4g} Ah, {life}"
    )
