"""Time `rul predict` on 1,000 prepared cells, and `rul --help`.

    python -m benchmarks.predict_speed [MODEL ...]

Each model is trained for two epochs on simulated cells: its speed does not depend on its weights.
The ratio is to a bare read of the same Parquet files.
"""

import contextlib
import io
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import pandas as pd

import rul
from rul.cells.tables import write_cycle_tables
from rul.cli import main as rul_command
from rul.readers.datasets.demo import simulate_cells
from tests.small_runs import MODELS, small_run

CELLS, CYCLES = 1000, 120


def seconds(action, *arguments):
    started = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        action(*arguments)
    return time.perf_counter() - started


def start_up_s(*words):
    def start():
        subprocess.run([sys.executable, *words], check=True, capture_output=True)

    return min(seconds(start) for _ in range(5))


def main(models):
    bare_s, help_s = start_up_s("-c", "pass"), start_up_s("-m", "rul", "--help")
    print(f"rul --help: {help_s:.2f} s, {help_s / bare_s:.1f} times an empty Python")
    with tempfile.TemporaryDirectory() as scratch:
        folder, tables = Path(scratch), Path(scratch) / "cells"
        young = [cell.until(CYCLES) for cell in simulate_cells(n_cells=10, seed=1)]
        copies = zip(range(CELLS), cycle(young))
        write_cycle_tables([replace(cell, cell_id=f"simulated_{n}") for n, cell in copies], tables)
        read_s = seconds(lambda: [len(pd.read_parquet(file)) for file in tables.glob("*.parquet")])
        print(
            f"{CELLS} cells of {CYCLES} cycles with all curves; pandas reads them: {read_s:.1f} s"
        )
        cells = rul.read_cells(tables)
        for model in models:
            small_run(folder / model, f"model={model}")
            words = ["predict", str(folder / model), str(tables), "--out", str(folder / "out")]
            command_s = seconds(rul_command, words)
            assert len(pd.read_csv(folder / "out" / "predictions.csv")) == CELLS
            memory_s = seconds(rul.load(folder / model).predict, cells)
            print(
                f"{model:17} command {command_s:4.1f} s ({command_s / read_s:.1f} times that), "
                f"in memory {memory_s:4.1f} s"
            )


if __name__ == "__main__":
    main(sys.argv[1:] or MODELS)
