"""Turn cycler exports and other files into cycle tables and a data report."""

import argparse
import sys
from pathlib import Path

from rul.commands.reading import add_reading_arguments, printable, read_from_arguments
from rul.errors import RulError

REPORT_NAME = "report.html"
_CELLS_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from rul.cells.tables import write_cycle_tables
    from rul.reports.data import write_data_report

    folder = arguments.out
    if any(folder.resolve() == Path(path).expanduser().resolve() for path in arguments.paths):
        raise RulError(f"{folder}: it is both an input and the output. Choose another --out.")
    reading = read_from_arguments(arguments)
    write_cycle_tables(reading.cells, folder, inputs=reading.inputs)
    write_data_report(folder / REPORT_NAME, reading.cells, reading.skipped)

    lines = [
        f"{cell.cell_id}{' (simulated)' * cell.simulated}: {len(cell)} cycles, "
        f"{cell.flagged.sum()} flagged, nominal {cell.nominal_capacity_ah:.4g} Ah, end of life "
        + ("not reached" if cell.end_of_life is None else f"at cycle {cell.end_of_life}")
        for cell in reading.cells[:_CELLS_LISTED]
    ]
    if len(reading.cells) > _CELLS_LISTED:
        lines.append(f"... and {len(reading.cells) - _CELLS_LISTED} more")
    lines.append(f"Wrote {len(reading.cells)} cell(s) to {folder}; see {folder / REPORT_NAME}")
    encoding = sys.stdout.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "backslashreplace").decode(encoding))
    if reading.failures:
        print(f"error: {len(reading.failures)} input(s) could not be read.", file=sys.stderr)
    return 1 if reading.failures else 0
