"""CPU time and peak memory of reading one export, at some rows and at ten times as many.

    python benchmarks/read_scaling.py [--rows 100000]

Each file is read in a process of its own, with an empty cache. What that process needs for a
tiny file of the same format (imports, first calls) is subtracted. Needs Linux or macOS.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

ROWS_A_CYCLE = 500
FORMATS = {
    "plain.csv": lambda table, path: table.to_csv(path, index=False),
    "european.csv": lambda table, path: table.to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S"
    ),
    "plain.parquet": lambda table, path: table.to_parquet(path),
}


def export(rows: int) -> pd.DataFrame:
    """Cycles of one hour's charge and one hour's discharge at 1 A."""
    cycle, share = np.divmod(np.arange(rows) / ROWS_A_CYCLE, 1)
    time_s = 7200 * (cycle + share)
    table = {
        "Date_Time": pd.Timestamp("2024-01-20") + pd.to_timedelta(time_s.round(), unit="s"),
        "Test_Time (s)": time_s.round(3),
        "Cycle_Index": cycle.astype(int) + 1,
        "Current (A)": np.where(share < 0.5, 1.0, -1.0),
        "Voltage (V)": (4.2 - 2.4 * np.abs(share - 0.5)).round(4),
        "Temperature (C)": (25 + share).round(2),
    }
    return pd.DataFrame(table)


def read_here(tiny: Path, path: Path) -> None:
    from rul import read_cells

    def peak_mb() -> float:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak / (2**20 if sys.platform == "darwin" else 2**10)

    read_cells(tiny)
    started_s, before_mb = time.process_time(), peak_mb()
    (cell,) = read_cells(path)
    print(time.process_time() - started_s, peak_mb() - before_mb, len(cell))


def in_new_process(*words: object, folder: Path) -> str:
    environment = os.environ | {"RUL_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, __file__, *map(str, words)]
    return subprocess.check_output(command, env=environment, text=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--read", nargs=2, type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    sizes = (2 * ROWS_A_CYCLE, arguments.rows, 10 * arguments.rows)
    if arguments.read:
        return read_here(*arguments.read)
    if arguments.write:
        for rows in sizes:
            for name, write in FORMATS.items():
                write(export(rows), arguments.write / f"{rows}_{name}")
        return None
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # Not in this process: its children would inherit its peak memory.
        in_new_process("--rows", arguments.rows, "--write", folder, folder=folder)
        for name in FORMATS:
            tiny, *files = (folder / f"{rows}_{name}" for rows in sizes)
            (small_s, small_mb, _), (large_s, large_mb, cycles) = (
                map(float, in_new_process("--read", tiny, file, folder=folder).split())
                for file in files
            )
            print(
                f"{name:14} {sizes[1]:,} -> {sizes[2]:,} rows ({cycles:.0f} cycles): "
                f"{small_s:.2f} -> {large_s:.2f} s (x{large_s / small_s:.1f}), "
                f"{small_mb:.0f} -> {large_mb:.0f} MB (x{large_mb / small_mb:.1f})"
            )
    return None


if __name__ == "__main__":
    main()
