from dataclasses import replace

import numpy as np
import pytest

from rul.features.curves.voltage_grid import curves_on_grid
from tests.cell_makers import fading_cell


def test_a_curve_is_read_at_the_same_voltages_whatever_its_own_grid():
    cell = fading_cell(cycles=1, grid_start_v=4.0, grid_end_v=3.0)
    cell = replace(cell, cycles=cell.cycles.assign(qdlin_ah=[np.linspace(0, 1, 11)]))
    curve = curves_on_grid(cell, "qdlin_ah", np.array([0]), np.array([3.75, 2.75]), 5)
    assert curve[0] == pytest.approx([0.25, 0.5, 0.75, 1, 1])
