"""Cells whose every value is known by construction."""

import numpy as np
import pandas as pd

from rul.cells import Cell


def fading_cell(cell_id="cell", life=100, cycles=None, **fields):
    """A 1 Ah cell that fades in a straight line and is first under 0.8 Ah at cycle `life`."""
    numbers = np.arange(1, (cycles or life + 10) + 1)
    capacity = 1 - 0.2 * numbers / (life - 0.5)
    table = pd.DataFrame({"cycle": numbers, "discharge_capacity_ah": capacity})
    return Cell(cell_id, 1.0, table, **fields)
