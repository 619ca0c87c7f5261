"""How reading time grows with the number of cells, in each form that a rack's data comes in.

python benchmarks/read_many_cells.py [FEW MANY]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rul
from rul.cells.tables import write_cycle_tables

CYCLES = np.arange(1, 201)


def write_rack(folder: Path, count: int) -> dict[str, Path]:
    random, tables = np.random.default_rng(0), []
    (folder / "files").mkdir(parents=True)
    for number in range(count):
        capacity_ah = 2 - CYCLES * random.uniform(5e-4, 2e-3) + random.normal(0, 1e-3, len(CYCLES))
        table = pd.DataFrame({"cycle": CYCLES, "capacity (Ah)": capacity_ah.round(5)})
        table.to_csv(folder / "files" / f"cell{number}.csv", index=False)
        tables.append(table.assign(cell=f"cell{number}", design="AB"[number % 2]))
    pd.concat(tables).to_csv(folder / "long.csv", index=False)
    write_cycle_tables(rul.read_cells(folder / "long.csv"), folder / "tables")
    return {
        "a file a cell": folder / "files",
        "one long table": folder / "long.csv",
        "cycle tables": folder / "tables",
    }


def processor_seconds(path: Path) -> float:
    start = time.process_time()
    rul.read_cells(path)
    return time.process_time() - start


def main() -> None:
    few, many = map(int, sys.argv[1:] or (1000, 10_000))
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (write_rack(Path(scratch, str(count)), count) for count in (few, many))
        for form in small:
            few_s, many_s = processor_seconds(small[form]), processor_seconds(large[form])
            print(
                f"{form}: {few_s:.1f} s for {few:,} simulated cells, {many_s:.1f} s for {many:,}; "
                f"{many_s / many / (few_s / few):.2f} times as long a cell"
            )


if __name__ == "__main__":
    main()
