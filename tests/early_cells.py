"""Cells whose first cycles follow formulas, so that each early figure is known beforehand."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.configs.composing import compose_values
from rul.models.registry import build_model

GRID_V = np.array([3.5, 2.0])
VOLTS = np.linspace(*GRID_V, 1000)
NOMINAL_AH = 2.0


def loss_shape(volts):
    """Nothing above 3.2 V, 1 at 3.0 V, and then a straight fall of 0.8 a volt."""
    return np.interp(volts, [2.0, 3.0, 3.2], [0.2, 1, 0], left=0.2)


def early_cell(wear=0.03, life=None, *, name="cell", cycles=120, offset_v=0.0, soh=None):
    """Half the capacity is out at 3.1 V. The curve loses `wear` times `loss_shape` by cycle 100."""
    numbers, volts = np.arange(1, cycles + 1), VOLTS - offset_v
    fresh = np.interp(volts, [2.9, 3.3], [1, 0])
    curves = NOMINAL_AH * (fresh - np.outer(wear * numbers / 100, loss_shape(volts)))
    capacity_ah = NOMINAL_AH * (1 - 0.2 * wear * numbers / 100 if soh is None else soh(numbers))
    table = {"cycle": numbers, columns.CAPACITY: capacity_ah, columns.QDLIN: list(curves)}
    return Cell(name, NOMINAL_AH, pd.DataFrame(table), life, grid_start_v=3.5, grid_end_v=2.0)


def with_curves(cell, change, cycles=None):
    pairs = zip(cell.cycle_numbers, cell.cycles[columns.QDLIN], strict=True)
    curves = [change(curve) if cycles is None or n in cycles else curve for n, curve in pairs]
    return replace(cell, cycles=cell.cycles.assign(**{columns.QDLIN: curves}))


def new_model(name, *overrides):
    values = compose_values([f"model={name}", *overrides])
    features = {"features": values["features"]} if values.get("features") else {}
    return build_model(values["model"] | features)
