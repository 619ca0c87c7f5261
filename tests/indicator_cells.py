"""Cells whose health indicators and charge profiles are known by construction."""

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.features.health_indicators import IndicatorSettings

PLAIN = {
    "peak_width_v": 0.05,
    "drop_interval": (0.1, 0.5),
    "min_charge_share": 0.9,
    "regeneration_steps": 0,
    "wavelet": None,
    "wavelet_level": None,
    "scaling": "min_max",
    "steps_per_life": None,
    "input_steps": 3,
    "output_steps": 2,
    "min_cycles": 4,
}


def indicator_settings(**changes):
    return IndicatorSettings(**PLAIN | changes)


def straight_cell(cell_id="cell", life=100, cycles=None):
    """2 Ah at 2 A, first under 80% at cycle `life`. Its voltage falls evenly from 4 to 3 V."""
    numbers = np.arange(1, (cycles or round(1.3 * life)) + 1)
    soh = 1 - 0.2 * numbers / (life - 0.5)
    ramp = np.linspace(0, 1, 10)
    table = {
        "cycle": numbers,
        "flag": "",
        "discharge_capacity_ah": 2 * soh,
        "charge_capacity_ah": 2 * soh,
        "discharge_time_s": 3600 * soh,
        "discharge_current_a": 2.0,
        "cc_charge_time_s": 3000 * soh,
        "qdlin_ah": [np.linspace(0, 2 * share, 101) for share in soh],
        "discharge_voltage_v": [np.linspace(4, 3, 256)] * len(soh),
        "charge_profile_v": [4.2 - share * (1 - ramp) for share in soh],
        "charge_profile_a": [1 - ramp ** (4 * share) for share in soh],
        "charge_profile_c": [25 + ramp / share for share in soh],
    }
    return Cell(cell_id, 2.0, pd.DataFrame(table), grid_start_v=4.0, grid_end_v=3.0)
