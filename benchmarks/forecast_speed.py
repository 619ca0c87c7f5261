"""Time `rul forecast`, start-up and page included, and its peak memory.

    python -m benchmarks.forecast_speed [CELLS ...]

The README's example stands beside importing pandas. More cells come in one table of capacities, in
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
FORECAST = "-m", "rul", "forecast"
EXAMPLE = Path(__file__).parents[1] / "examples" / "simulated_rack.csv"


def cost(*words):
    """Processor seconds and peak megabytes of one Python command."""
    command = [sys.executable, *map(str, words)]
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
    pd.DataFrame(table).assign(temperature_c=20 + 3 * (cell % 10)).to_csv(path, index=False)


def least_seconds(*commands):
    """Of each command, over five rounds, so that a slow minute of the machine hits them all."""
    return np.min([[cost(*words)[0] for words in commands] for _ in range(5)], axis=0)


def main(counts):
    with tempfile.TemporaryDirectory() as scratch:
        cells, out = Path(scratch) / "rack.csv", Path(scratch) / "out"
        words = *FORECAST, cells, "--nominal-ah", 1, "--out", out
        example = *FORECAST, EXAMPLE, "--by", "design", "--spec", 600, "--out", out
        example_s, pandas_s = least_seconds(example, ("-c", "import pandas"))
        print(f"The example: {example_s:.1f} s, {example_s / pandas_s:.1f} times importing pandas")
        write_cells(cells, 2000)
        both = "--spec", "90%@400", "--use", "temperature_c=27"
        plain_s, both_s = least_seconds(words, (*words, *both))
        print(f"2,000 cells with --spec and --use: {both_s / plain_s:.2f} times a plain forecast")
        first = None
        for count in counts:
            write_cells(cells, count)
            seconds, megabytes = cost(*words, "--by", "design")
            first = first or (seconds, megabytes)
            print(
                f"{count:,} cells: {seconds:.1f} s ({seconds / first[0]:.1f} times), "
                f"{megabytes:.0f} MB ({megabytes / first[1]:.1f} times), "
                f"page {(out / 'report.html').stat().st_size / 1e6:.1f} MB"
            )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1000, 10_000])
