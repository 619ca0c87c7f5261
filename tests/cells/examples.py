import numpy as np
import pandas as pd

from rul.cells import Cell


def make_cell(cell_id="cell", **fields):
    """30 cycles from 1.005 Ah, losing 0.01 Ah each, so that cycle 22 is the first under 0.8 Ah."""
    cycles = np.arange(1, 31)
    capacity_ah = 1.015 - 0.01 * cycles
    table = pd.DataFrame(
        {
            "cycle": cycles,
            "discharge_capacity_ah": capacity_ah,
            "internal_resistance_ohm": 0.02 + 1e-4 * cycles,
            "flag": np.where(cycles == 5, "stub", ""),
            "qdlin_ah": [None, *(np.linspace(0, q, 8, dtype=np.float32) for q in capacity_ah[1:])],
        }
    )
    defaults = {"nominal_capacity_ah": 1.0, "grid_start_v": 4.2, "grid_end_v": 3.0, "cycles": table}
    return Cell(cell_id=cell_id, **defaults | fields)
