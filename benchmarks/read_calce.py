"""One CALCE cell from workbooks to cycle tables, against merely loading them with openpyxl.

    python benchmarks/read_calce.py DIR/CS2_35

Also times a cached read, and the step from samples to a table at ten times the rows.
"""

import argparse
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from rul.cycling.samples import cell_from_samples
from rul.readers.datasets.demo import simulate_samples
from rul.readers.datasets.loading import load_dataset

REPEATS = 3


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Wall and processor seconds."""
    wall_s, processor_s = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - wall_s, time.process_time() - processor_s


def load_with_openpyxl(folder: Path) -> None:
    for path in folder.glob("*.xlsx"):
        with pd.ExcelFile(path, engine="openpyxl") as workbook:
            sheets = [name for name in workbook.sheet_names if name.startswith("Channel")]
            pd.read_excel(workbook, sheets)


def compare(folder: Path) -> None:
    first, cached = [], []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            os.environ["RUL_CACHE_DIR"] = cache
            first.append(timed(lambda: load_dataset("calce", folder)))
            cached.append(timed(lambda: load_dataset("calce", folder)))
    ours, again = sorted(first)[REPEATS // 2], sorted(cached)[REPEATS // 2]
    theirs = timed(lambda: load_with_openpyxl(folder))
    for name, (wall_s, processor_s) in (
        ("pandas and openpyxl, loading only", theirs),
        (f"rul, tables written (median of {REPEATS})", ours),
        (f"rul, from the cache (median of {REPEATS})", again),
    ):
        print(f"{name:36}{wall_s:7.2f} s wall{processor_s:7.2f} s processor")
    print(f"faster by {theirs[0] / ours[0]:.1f} (wall), {theirs[1] / ours[1]:.1f} (processor)")


def cost_of_table(copies: int) -> tuple[int, float, int]:
    """Rows, processor seconds and peak bytes, on copies of a simulated cell's samples."""
    parts = [simulate_samples()] * copies
    seconds = min(
        timed(lambda: cell_from_samples("a", parts, source="a"))[1] for _ in range(REPEATS)
    )
    tracemalloc.start()
    cell_from_samples("a", parts, source="a")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return sum(map(len, parts)), seconds, peak_bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of one cell's workbooks")
    compare(parser.parse_args().folder)
    small, large = cost_of_table(4), cost_of_table(40)
    print(
        f"{small[0]:,} to {large[0]:,} rows: time × {large[1] / small[1]:.1f}, "
        f"memory × {large[2] / small[2]:.1f} ({large[1]:.1f} s, {large[2] / 1e6:.0f} MB)"
    )


if __name__ == "__main__":
    main()
