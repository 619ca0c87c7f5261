"""Time `rul forecast`, start-up and page included, and its peak memory.

    python -m benchmarks.forecast_speed [CELLS ...]

One cell stands beside `rul predict` with `fleet`. More cells come in one table of capacities, in
ten groups, with a fifth of them ended. The cells are simulated, and times are processor times.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

CYCLES = 300


def cost(*words):
    """Processor seconds and peak megabytes of one command."""
    command = [sys.executable, "-m", "rul", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, used = os.wait4(child.pid, 0)
    assert status == 0, command
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def write_cells(path, count):
    rng = np.random.default_rng(0)
    cell, cycle = np.arange(count).repeat(CYCLES), np.tile(np.arange(1, CYCLES + 1), count)
    lives = np.resize(np.geomspace(630, 250, 10), count) * rng.lognormal(0, 0.1, count)
    age = cycle / lives[cell]
    soh = 1 - 0.14 * age**0.75 - 0.06 * age**2 + rng.normal(0, 0.0005, len(age))
    table = {"cell": cell, "design": cell % 10, "cycle": cycle, "capacity (Ah)": soh.round(5)}
    pd.DataFrame(table).to_csv(path, index=False)


def main(counts):
    with tempfile.TemporaryDirectory() as scratch:
        cells, run, out = (Path(scratch) / name for name in ("rack.csv", "run", "out"))
        words = cells, "--nominal-ah", 1, "--out", out
        write_cells(cells, 1)
        cost("train", "model=fleet", "data.options.n_cells=8", f"output_dir={run}")
        predict_s = min(cost("predict", run, *words)[0] for _ in range(3))
        one_s = min(cost("forecast", *words)[0] for _ in range(3))
        print(f"1 cell: {one_s:.1f} s, {one_s / predict_s:.2f} times rul predict with fleet")
        first = None
        for count in counts:
            write_cells(cells, count)
            seconds, megabytes = cost("forecast", *words, "--by", "design")
            first = first or (seconds, megabytes)
            print(
                f"{count:,} cells: {seconds:.1f} s ({seconds / first[0]:.1f} times), "
                f"{megabytes:.0f} MB ({megabytes / first[1]:.1f} times), "
                f"page {(out / 'report.html').stat().st_size / 1e6:.1f} MB"
            )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1000, 10_000])
