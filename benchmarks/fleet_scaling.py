"""How `fleet` grows from 100 to 1,000 simulated training cells, and how fast it predicts.

python -m benchmarks.fleet_scaling
"""

import time
import tracemalloc

from model_selection.fleet_studies import simulated
from rul.configs.composing import compose_values
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.models.registry import build_model


def main() -> None:
    cells = simulated(1000, life_cycles=600, power=6, noise_soh=0.002)
    model = build_model(compose_values(["model=fleet"])["model"])
    model.fit(cells[:3], [], Fitter())  # pays for the imports
    for count in (100, 1000):
        started_s = time.process_time()
        model.fit(cells[:count], [], Fitter())
        fit_s = time.process_time() - started_s
        tracemalloc.start()
        model.fit(cells[:count], [], Fitter())
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        saved_mb = sum(array.nbytes for array in model.state().values()) / 1e6
        print(f"{count} cells: fit {fit_s:.1f} s, peak {peak_mb:.0f} MB, saved {saved_mb:.1f} MB")
    young = [cell.until(len(cell) // 2) for cell in cells]
    queries = [Query(cell, cell.cycle_numbers[-1:], cell.cycle_numbers[-1:]) for cell in young]
    started_s = time.process_time()
    model.predict(queries)
    print(f"1000 cells predicted in {time.process_time() - started_s:.1f} s")


if __name__ == "__main__":
    main()
