"""The smoothed SOH label. It looks both ways in time, so it must never be a model's input."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rul.cells.cell import Cell


def smoothed_soh(cell: Cell, sigma_cycles: float) -> np.ndarray:
    """A Gaussian mean of the unflagged, comparable SOH around each row; NaN where none is near."""
    places = cell.cycle_numbers - cell.cycle_numbers[0]
    used = cell.comparable & ~cell.faulty
    sums = np.zeros((2, places[-1] + 1))
    sums[0, places[used]], sums[1, places[used]] = cell.soh[used], 1
    total, weight = gaussian_filter1d(sums, sigma_cycles, axis=1, mode="constant")[:, places]
    return total / np.where(weight > 0, weight, np.nan)
