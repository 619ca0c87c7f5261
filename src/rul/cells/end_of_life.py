"""The end-of-life rule. It makes labels, so it may see the whole record."""

import numpy as np
import pandas as pd

DEFAULT_END_OF_LIFE_FRACTION = 0.8
MEDIAN_CYCLES = 11


def first_cycle_below(
    cycles: np.ndarray, capacity_ah: np.ndarray, threshold_ah: float
) -> int | None:
    """The first cycle whose centred 11-cycle median is under the threshold; None if censored."""
    if not (capacity_ah < threshold_ah).any():
        return None
    # Windows count cycle numbers, not rows, so a table of every 50th cycle is not smeared.
    by_cycle = pd.Series(capacity_ah, index=pd.to_datetime(cycles, unit="s"))
    median = by_cycle.rolling(f"{MEDIAN_CYCLES}s", center=True, min_periods=1).median()
    below = np.flatnonzero(median.to_numpy() < threshold_ah)
    return int(cycles[below[0]]) if below.size else None
