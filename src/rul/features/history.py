"""Forward-filling invalid values, which uses a cell's past alone."""

import numpy as np


def last_valid_rows(valid: np.ndarray) -> np.ndarray:
    """For each row, the latest valid row up to it; -1 before the first.

    `values[last_valid_rows(valid)]` carries the last good value over the bad ones. Rows before
    the first valid one must be left out by the caller.
    """
    return np.maximum.accumulate(np.where(valid, np.arange(len(valid)), -1))
