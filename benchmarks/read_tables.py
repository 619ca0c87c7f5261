"""Processor time of `read_cells` on prepared cells, against a bare pandas read of their files.

    python benchmarks/read_tables.py [--cells 1000]

The cells are simulated, with 120 cycles and all curves; 1,000 need 1.2 GB of temporary disk space.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import pandas as pd

from rul import read_cells
from rul.cells.tables import write_cycle_tables
from rul.readers.datasets.demo import simulate_cells

CYCLES = 120


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cells", type=int, default=1000)
    copies = range(parser.parse_args().cells)
    young = cycle(cell.until(CYCLES) for cell in simulate_cells(n_cells=10, seed=1))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_cycle_tables([replace(next(young), cell_id=f"cell_{n}") for n in copies], folder)
        read_cells(folder / "cell_0.parquet")  # imports
        started_s = time.process_time()
        cells = read_cells(folder)
        ours_s, started_s = time.process_time() - started_s, time.process_time()
        for file in folder.glob("*.parquet"):
            pd.read_parquet(file)
        theirs_s = time.process_time() - started_s
    print(
        f"{len(cells)} cells: read_cells {ours_s:.2f} s, pandas {theirs_s:.2f} s processor; "
        f"faster by {theirs_s / ours_s:.1f}"
    )


if __name__ == "__main__":
    main()
