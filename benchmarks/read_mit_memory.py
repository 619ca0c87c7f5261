"""Peak memory and time of reading MIT's batch files, on generated ones in their layout.

    python -m benchmarks.read_mit_memory [--cycles 780]

The default has as many cells, cycles and samples as the official three, and needs 7 GB of
temporary disk space. Each read runs in a process of its own, on Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rul.readers.datasets.mit_batches import DATES, ROWS
from tests.readers.datasets.dataset_files import write_mit_batch

READ = """
import resource, sys, time
from rul.cells.columns import CURVES
from rul.readers.datasets.loading import load_dataset

wall_s, processor_s = time.perf_counter(), time.process_time()
cells = load_dataset("mit", sys.argv[1])
wall_s, processor_s = time.perf_counter() - wall_s, time.process_time() - processor_s
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(
    f"{sys.argv[2]}: {len(cells)} cells, {sum(map(len, cells)):,} cycles, "
    f"peak {peak / 1e9:.2f} GB, {wall_s:.2f} s wall, {processor_s:.2f} s processor"
)
wall_s = time.perf_counter()
curves = [c.curves(name).nbytes for c in cells for name in CURVES]
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(
    f"  then using all {sum(curves) / 1e9:.2f} GB of curves: {time.perf_counter() - wall_s:.2f} s "
    f"wall, peak {peak / 1e9:.2f} GB with the mapped pages"
)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=780, help="in each row of a batch")
    cycles = parser.parse_args().cycles
    capacities_ah = [1.08 - 0.2 * (number / cycles) ** 3 for number in range(cycles)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "mit")
        with ProcessPoolExecutor(1) as writer:  # a child would inherit this process's peak
            for batch, date in DATES.items():
                rows = [(cycles, capacities_ah)] * ROWS[batch]
                writer.submit(write_mit_batch, folder, date, rows, samples=1000).result()
        print(f"generated {sum(path.stat().st_size for path in folder.iterdir()) / 1e9:.1f} GB")
        environment = {**os.environ, "RUL_CACHE_DIR": str(Path(scratch, "cache"))}
        for name in ("first read", "cached read"):
            subprocess.run([sys.executable, "-c", READ, folder, name], env=environment, check=True)


if __name__ == "__main__":
    main()
