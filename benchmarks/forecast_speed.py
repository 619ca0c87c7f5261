"""Time the whole `rul forecast` command: one cell against `rul predict`, and 1,000 against 10,000.

    python -m benchmarks.forecast_speed

The cells are a running test of 400 cycles in one CSV file each; about a fifth have ended.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.knee_cells import knee_cell


def measured(*words):
    """Seconds on the clock, seconds of processor time, and peak megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "rul", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def write_test(folder, count, stop_cycle):
    folder.mkdir()
    for n, life in enumerate(np.random.default_rng(count).lognormal(6.2, 0.25, count)):
        cell = knee_cell("", life, until=min(stop_cycle, int(1.08 * life)), seed=n)
        cell.cycles.round(5).to_csv(folder / f"cell_{n}.csv", index=False)
    return folder


def report(title, first, second):
    for name, (wall_s, processor_s, megabytes) in zip(title, (first, second), strict=True):
        print(f"{name}: {wall_s:.2f} s, {processor_s:.2f} s of processor, {megabytes:.0f} MB")
    print("  ratios: {:.2f}, {:.2f}, {:.2f}".format(*np.divide(second, first)))


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.environ["RUL_CACHE_DIR"] = str(folder / "cache")
        aged, one = write_test(folder / "aged", 30, 9999), write_test(folder / "one", 1, 200)
        run, out = folder / "fleet", ("--out", folder / "out", "--nominal-ah", 1)
        measured("train", "model=fleet", "data=custom", f"data.root={aged}", f"output_dir={run}")
        commands = ("predict", run, one, *out), ("forecast", one, *out)
        turns = [[measured(*words) for words in commands] for _ in range(5)]
        report(("rul predict with fleet", "rul forecast"), *np.min(turns, axis=0))
        tests = [write_test(folder / str(count), count, 400) for count in (1000, 10_000)]
        report(("1,000 cells", "10,000 cells"), *(measured("forecast", t, *out) for t in tests))


if __name__ == "__main__":
    main()
