"""What is asked of a laboratory's cells. The questions do not depend on the answers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rul.cells import Cell

AGES_CYCLES = np.array([100, 140, 200, 280, 400, 560, 800, 1100, 1600, 2200, 3200, 4500])
THRESHOLDS_SOH = (0.9, 0.8)
LEAST_ROWS = 3

_LEAST_MARGIN_SOH = 0.05
_CENSORED_AGES = 2  # a cell that never ended counts while its record is this many ages long


def thresholds_of(cells: Sequence[Cell]) -> list[float]:
    return sorted({*THRESHOLDS_SOH, *(cell.end_of_life_fraction for cell in cells)})


def questions(cells: Sequence[Cell]) -> pd.DataFrame:
    """A row for each cell and age at which it still runs, if it has a new measurement by then.

    `life_cycles` is the last cycle of a cell that has not `ended`.
    """
    rows = []
    for place, cell in enumerate(cells):
        if _first_soh(cell) < cell.end_of_life_fraction + _LEAST_MARGIN_SOH:
            continue
        ended = cell.end_of_life is not None
        life = cell.end_of_life if ended else cell.cycle_numbers[-1]
        counts, first = np.unique(cell.rows_at(AGES_CYCLES) + 1, return_index=True)
        for age in AGES_CYCLES[first[counts >= LEAST_ROWS]]:
            if life > age * (1 if ended else _CENSORED_AGES):
                rows.append((place, cell.cell_id, age, life, ended))
    return pd.DataFrame(rows, columns=["place", "cell_id", "asked_at", "life_cycles", "ended"])


def straight_line(cell: Cell) -> float:
    """The life by a line through the later half of the record."""
    cycles = cell.cycle_numbers
    return _extrapolated(cell, 1, min(np.searchsorted(cycles, cycles[-1] / 2), len(cycles) - 2))


def square_root_law(cell: Cell) -> float:
    """The life by SOH = a - b * sqrt(cycle), fitted to the whole record."""
    return _extrapolated(cell, 0.5, 0)


def _extrapolated(cell: Cell, power: float, first_row: int) -> float:
    """No further than ten times the age."""
    smooth = pd.Series(cell.soh).rolling(5 if len(cell) > 30 else 1, min_periods=1).median()
    soh, cycles = smooth.to_numpy()[first_row:], cell.cycle_numbers[first_row:].clip(0)
    known, life = np.isfinite(soh), np.inf
    if known.sum() > 1:
        slope, start = np.polyfit(cycles[known] ** power, soh[known], 1)
        if slope < 0:
            life = max((cell.end_of_life_fraction - start) / slope, 0) ** (1 / power)
    return float(np.clip(life, cycles[-1] + 1, 10 * cycles[-1]))


def _first_soh(cell: Cell) -> float:
    dense = len(cell) > 1 and np.median(np.diff(cell.cycle_numbers)) <= 5
    level = pd.Series(cell.soh[:25]).rolling(11 if dense else 1, center=True, min_periods=1)
    return level.median().iloc[: 20 if dense else 2].max()
